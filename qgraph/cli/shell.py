"""Running a command, and turning whatever goes wrong into a message and an exit code."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from qgraph.cli.arguments import make_parser
from qgraph.cli.commands import BAD_USAGE, UNSOUND, emit
from qgraph.errors import (
    InvalidInputError,
    InvalidNetworkError,
    QGraphError,
    ReadError,
    WriteError,
    held_warnings,
)

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = make_parser().parse_args(argv)
    with held_warnings() as doubts:
        try:
            return options.run(options) or 0
        except InvalidNetworkError as error:
            if getattr(options, "json", False):
                emit(options, error.report)
            print(error, file=sys.stderr)
            return UNSOUND
        except QGraphError as error:
            print(f"qgraph: {error}", file=sys.stderr)
            is_usage = isinstance(error, InvalidInputError | ReadError | WriteError)
            return BAD_USAGE if is_usage else UNSOUND
        except MemoryError:
            print("qgraph: This model needs more memory than there is.", file=sys.stderr)
            return UNSOUND
        except KeyboardInterrupt:
            print("qgraph: Stopped.", file=sys.stderr)
            return _INTERRUPTED
        except BrokenPipeError:
            # Otherwise Python complains again when it flushes on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        finally:
            for doubt in dict.fromkeys(doubts):
                print(f"warning: {doubt}", file=sys.stderr)
