"""The command line. Exit 0 is an answer, warnings included; exit 2 is a refusal."""

import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from bayesalt.vocabulary.errors import BayesaltError, BayesaltWarning
from bayesalt.vocabulary.text import plain
from bayesalt.vocabulary.version import __version__

# Each command is the function of that name in a module here. Those modules import the library
# inside their functions, so that --help answers at once.
_COMMANDS = {
    "fit": "fit",
    "plan": "planning",
    "evaluate": "planning",
    "simulate": "simulate",
    "example": "example",
    "reproduce": "reproduce",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayesalt {__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan, simulate and fit accelerated life and degradation tests. Try: bayesalt fit adaptive"""


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_top)
    for name, module in _COMMANDS.items():
        app.command(name)(getattr(import_module(f"{__name__}.{module}"), name))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="replace"
            )  # A console that lacks ° or ∞ is no reason to fail.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesaltWarning)  # Each result prints its own.
        try:
            app(arguments, prog_name="bayesalt")
        except BayesaltError as error:
            print("\n".join(map(plain, f"bayesalt: {error}".split("\n"))), file=sys.stderr)
            sys.exit(2)
