"""bayesalt example"""

from pathlib import Path
from typing import Annotated

import typer

from bayesalt.edges.cli import common
from bayesalt.vocabulary.text import plain


def example(
    name: Annotated[
        str | None, typer.Argument(help="A model of the collection. Leave it out to list them.")
    ] = None,
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="Where to copy it; by default a folder of its name."),
    ] = None,
    as_json: common.Json = False,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Another way to give DIR.")
    ] = None,
    force: common.Force = False,
) -> None:
    """Copy a model and its data, to edit."""
    from bayesalt.edges import collection
    from bayesalt.edges.writing import to_json

    if name is None:
        print(to_json({"models": collection.names()}) if as_json else "\n".join(collection.names()))
        return
    folder = folder or out or Path(name)
    files = collection.copy_example(name, folder, force)
    if as_json:
        print(to_json({"files": [str(path) for path in files], "warnings": []}))
    else:
        print(plain(f"Wrote {', '.join(path.name for path in files)} in {folder}."))
        print(plain(f"Next: bayesalt fit {folder / 'study.toml'}"))
