"""The model collection that ships with the package: finding a study, and copying one to edit."""

import re
from pathlib import Path

from bayesalt.storage import transaction
from bayesalt.storage.writing import write_files
from bayesalt.support.errors import BayesaltError, unknown
from bayesalt.support.folders import user_path

_DATA = re.compile(r'"\.\./\.\./data/([^"/]+)"')


def root() -> Path:
    """The folder that holds `models` and `data`: inside an installed package, or the checkout."""
    package = Path(__file__).parents[1]
    return package / "collection" if (package / "collection").is_dir() else package.parent


def names() -> list[str]:
    """The folders of the collection that have a study file."""
    return sorted(path.parent.name for path in root().glob("models/*/study.toml"))


def examples() -> list[str]:
    """All folders of the collection, with those that are plain PyMC and have no study file."""
    return sorted(path.parent.name for path in root().glob("models/*/model.py"))


def locate(study: str | Path, default: str = "study.toml") -> Path:
    """A study's file, from its path, its folder, or NAME or NAME/FILE in the collection.

    In a folder the file is `default`, or else study.toml.
    """
    places = [user_path(study)]
    if Path(study).parts[:1] and Path(study).parts[0] in examples():
        places += [root() / "models" / study, root() / "models" / f"{study}.toml"]
    for place in places:
        transaction.settle(place if place.is_dir() else place.parent)
        for path in (place, place / default, place / "study.toml"):
            if path.is_file():
                return path
    for place in places:
        if (place / "model.py").is_file():
            raise BayesaltError(
                f"{str(study)!r} is a plain PyMC model and has no study file. "
                f"Run its model.py: {run_command(place)}"
            )
    if Path(study).suffix or len(Path(study).parts) != 1:
        raise BayesaltError(f"There is no study file at {str(study)!r}.")
    raise unknown("study: no such file, and no model named", study, names())


def run_command(folder: Path) -> str:
    """The shell command that runs a folder's PyMC model."""
    script = str(folder / "model.py")
    return f'python "{script}"' if " " in script else f"python {script}"


def copy_example(name: str, folder: str | Path, overwrite: bool = False) -> list[Path]:
    """Copy a model's files, with the data that they name, into one folder."""
    if name not in examples():
        raise unknown("model", name, examples())
    files: dict[str, str | bytes] = {}
    for path in sorted((root() / "models" / name).iterdir()):
        if path.is_file():
            text = path.read_text(encoding="utf-8")
            files |= {data: (root() / "data" / data).read_bytes() for data in _DATA.findall(text)}
            files[path.name] = _DATA.sub(r'"\1"', text)
    return write_files(folder, files, overwrite)
