"""Running a command, and turning whatever goes wrong into a message and an exit code."""

from __future__ import annotations

import codecs
import errno
import io
import os
import sys
from collections.abc import Sequence
from typing import Any

from qgraph.cli.arguments import make_parser
from qgraph.cli.commands import BAD_USAGE, UNSOUND
from qgraph.cli.printing import emit
from qgraph.cli.values import cluster
from qgraph.errors import (
    InvalidInputError,
    InvalidNetworkError,
    QGraphError,
    ReadError,
    WriteError,
    held_warnings,
)

_INTERRUPTED, _PIPE_CLOSED = 130, 141
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_IN_ASCII = str.maketrans(
    {"─": "-", "–": "-", "→": "->", "∞": "inf", "×": "x", "±": "+/-", "…": "..."}
)


def _spelled_out(error: Any) -> tuple[str, int]:
    """For a terminal or a pipe that has no Unicode."""
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _discard_output() -> None:
    """Otherwise Python complains again when it flushes on the way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    codecs.register_error("qgraph", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qgraph")
    options = make_parser().parse_args(argv)
    with held_warnings(UserWarning) as doubts:
        try:
            with cluster(getattr(options, "scheduler", None)) as options.executor:
                status = options.run(options) or 0
            sys.stdout.flush()
            return status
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
            _discard_output()
            return _PIPE_CLOSED
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            print(f"qgraph: Cannot write the output: {error.strerror}.", file=sys.stderr)
            _discard_output()
            return BAD_USAGE
        finally:
            for doubt in dict.fromkeys(doubts):
                print(f"warning: {doubt}", file=sys.stderr)
