"""Writing files so that none is left half written, and none of the user's is replaced unasked."""

import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayesalt.storage import transaction
from bayesalt.support.errors import BayesaltError
from bayesalt.support.folders import nearest_existing, user_path


def to_json(document: Any) -> str:
    """Strict JSON, with null for a number that is infinite or does not exist."""
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def require_free(folder: str | Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse a folder that cannot take these files, or that already has one of them."""
    folder = user_path(folder)
    nearest = nearest_existing(folder)
    if nearest is None:
        raise BayesaltError(
            f"{folder} is on a drive that is not there. Connect it, or choose another folder."
        )
    if not nearest.is_dir():
        raise BayesaltError(f"{nearest} is a file, and a folder is needed there.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise BayesaltError(f"{nearest} cannot be written to. Choose another folder.")
    transaction.settle(folder)
    _require_absent(folder, names, overwrite)


def _require_absent(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    for name in names:
        if (folder / name).is_dir() or (os.path.lexists(folder / name) and not overwrite):
            raise BayesaltError(
                f"{folder / name} already exists. Choose another folder, or pass --force "
                "(overwrite=True in Python) to replace it."
            )


def write_files(
    folder: str | Path,
    files: Mapping[str, str | bytes],
    overwrite: bool = False,
    outdated: Callable[[Path], Iterable[str]] = lambda _: (),
) -> list[Path]:
    """Write all the files or none. Of two calls at once, the second finds the files of the first.

    `outdated` names the files of the folder that are to go as these come. Files arrive in their
    order and leave in the reverse, so the last is never there without the others.
    """
    folder = user_path(folder)
    require_free(folder, files, overwrite)
    try:
        if folder.is_dir() or not _write_new_folder(folder, files):
            with transaction.holding(folder):
                _require_absent(folder, files, overwrite)
                transaction.replace_files(folder, files, outdated(folder) if overwrite else ())
    except OSError as error:
        raise BayesaltError(f"Could not write to {folder}: {error.strerror or error}.") from None
    return [folder / name for name in files]


def _write_new_folder(folder: Path, files: Mapping[str, str | bytes]) -> bool:
    """Fill a folder under another name, and rename it. False if someone else made it meanwhile."""
    aside = folder.absolute().parent / f".bayesalt-{uuid.uuid4().hex}"
    try:
        aside.mkdir(parents=True)
        for name, content in files.items():
            transaction.write_durably(aside / name, content)
        try:
            os.replace(aside, folder)  # No system lets this replace a folder that holds anything.
        except OSError:
            if folder.is_dir():
                return False
            raise
    finally:
        shutil.rmtree(aside, ignore_errors=True)
    return True
