"""Polar lattice codes and a packet modem for GNU Radio."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from .. import __version__

SUBCOMMANDS = (
    "demo", "test", "grc", "doctor", "design", "info", "simulate", "paper", "bench", "tx", "rx",
    "emulate", "measure", "link",
)  # fmt: skip
USER_ERROR = 2


def build_parser(names: Sequence[str] = SUBCOMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gr-polarlattice",
        description=__doc__,
        epilog="Start with `gr-polarlattice demo`. Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f".{name}", __package__)
        summary = str(module.__doc__).splitlines()[0]
        # A released abbreviation would break as soon as a similar flag was added.
        command = commands.add_parser(
            name, help=summary.replace("%", "%%"), description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run_subcommand=module.run)
    return parser


def _parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    args, unknown = parser.parse_known_args(arguments)
    if hasattr(args, "passed_on"):  # the subcommand hands what it does not know to another program
        args.passed_on = unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}; see `{arguments[0]} --help`")
    return args


def _describe(error: Exception) -> str:
    if isinstance(error, ImportError):
        return f"{error}; run `gr-polarlattice doctor` to see what to install"
    if isinstance(error, MemoryError):
        return "out of memory; try a shorter code or a smaller input"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if hasattr(sys.stdout, "reconfigure"):  # a terminal that lacks a character must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Loading only the chosen subcommand keeps `doctor` working when the others cannot load.
        chosen = arguments[:1] if arguments[0] in SUBCOMMANDS else SUBCOMMANDS
        args = _parse(build_parser(chosen), arguments)
        status = int(args.run_subcommand(args))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("gr-polarlattice: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as under `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (ValueError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("POLARLATTICE_TRACEBACK"):
            raise
        print(f"gr-polarlattice: {_describe(error)}", file=sys.stderr)
        return USER_ERROR
