"""The command `algoloop`. Each subcommand is a module whose `add_parser` sets a `handler`."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import NoReturn

from interconnect.cli import compare, fit, paper, run
from interconnect.cli.abbreviations import spelled_out
from interconnect.engine.errors import CompileError, RunError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the process's own, and return its exit status.

    That is 0 on success, 1 after an error, 2 for a bad command line and 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser().parse_args(spelled_out(sys.argv[1:] if argv is None else argv))
        shown, warnings.showwarning = warnings.showwarning, _show_warning
        try:
            status = arguments.handler(arguments) or 0
        finally:
            warnings.showwarning = shown
        sys.stdout.flush()
        return status
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        print("algoloop: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader has left, as `head` does; keep the last flush quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError, RunError, CompileError) as error:
        print(f"algoloop: error: {_describe(error)}", file=sys.stderr)
        return 1


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"algoloop: error: {message}. See {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="algoloop", description="Controllers that learn while they run.")
    parser.add_argument("--version", action="version", version=f"algoloop {_version()}")
    parser.set_defaults(handler=lambda _: parser.print_help())
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in (run, compare, fit, paper):
        command.add_parser(subparsers)
    return parser


def _version() -> str:
    try:
        return metadata.version("algoloop")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"algoloop: warning: {message}", file=sys.stderr)


def _describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__
