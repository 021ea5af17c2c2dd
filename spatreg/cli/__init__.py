"""The ``spatreg`` command."""

import argparse
import io
import sys
import warnings
from typing import Any, NoReturn

import spatreg as sr
from spatreg.cli import fit, study
from spatreg.cli.messages import say
from spatreg.errors import SpatregError


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        """Options cannot be abbreviated, since a new one would then break scripts."""
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        """Say what is wrong, without the whole usage."""
        hint = "Put the formula in quotes; see" if "~" in message else "See"
        command = "spatreg study" if self.prog.endswith("study") else "spatreg fit"
        self.exit(2, f"spatreg: error: {message}. {hint} '{command} --help'.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="spatreg", description="Spatial regression.")
    parser.add_argument("--version", action="version", version=f"spatreg {sr.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    fit.add_command(commands)
    study.add_command(commands)
    return parser


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Some consoles cannot show every name.
    with warnings.catch_warnings():
        warnings.simplefilter("always", sr.SpatregWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            arguments.run(arguments)
        except (SpatregError, OSError) as error:
            say("error", error)
            return 1
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
    return 0
