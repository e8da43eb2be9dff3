"""The command line. It holds no mathematics."""

from qgraph.cli.shell import main

__all__ = ["main"]
