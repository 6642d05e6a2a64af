"""Paths that a user gives, locks on them, and where caches go if the usual folders will not do."""

import atexit
import errno
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

# All the kernels take a few megabytes, and a library that runs out of room does not fail gently.
_ROOM_BYTES = 20 * 2**20
# What some network drives answer when they are asked for a lock.
_NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP)


def user_path(path: str | os.PathLike[str]) -> Path:
    """A path with `~` expanded. Unlike `Path.expanduser`, this leaves '~draft' as it is."""
    return Path(os.path.expanduser(path))


def nearest_existing(path: Path) -> Path | None:
    """The path or the first of its parents that exists. On a missing drive there is none."""
    return next((each for each in (path, *path.absolute().parents) if os.path.lexists(each)), None)


@contextmanager
def locked(file: Path, seconds: float = -1) -> Iterator[None]:
    """Wait until no other thread or process holds the lock `file`, which is deleted afterwards.

    The system releases the lock of a process that dies. With `seconds`, a longer wait raises
    TimeoutError. On a drive that has no locks, the block runs without one.
    """
    import filelock

    lock = filelock.FileLock(file, timeout=seconds)
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        yield
    finally:
        # Windows deletes a file only when nobody has it open. Elsewhere it must go while it is
        # still held, so that whoever waits for it sees that it is gone and makes a new one.
        if sys.platform == "win32":
            lock.release()
        with suppress(OSError):
            file.unlink()
        lock.release()


def can_write(folder: Path) -> bool:
    """Whether a folder has room for a cache, or could be made and would have. Nothing is left.

    A file is really made: permissions say nothing of a read-only disk, or of Windows' own rules.
    """
    try:
        nearest = nearest_existing(folder) or folder
        probe = nearest / f".bayesalt-{os.urandom(6).hex()}"
        probe.touch(exist_ok=False)
        probe.unlink()
        return shutil.disk_usage(nearest).free >= _ROOM_BYTES
    except OSError:
        return False


@cache
def spare_folder() -> Path | None:
    """A temporary folder of this user's alone, which later runs find again if that is safe."""
    try:
        owner = os.getuid() if hasattr(os, "getuid") else None  # Windows has one for each user.
        folder = Path(tempfile.gettempdir(), "bayesalt" if owner is None else f"bayesalt-{owner}")
        if not os.path.lexists(folder):
            folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        # Caches hold code, so one that somebody else could have filled must never be loaded.
        private = owner is None or (found.st_uid == owner and not found.st_mode & 0o077)
        if not (stat.S_ISDIR(found.st_mode) and private):
            folder = Path(tempfile.mkdtemp(prefix="bayesalt-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
    except OSError:
        return None
    return folder if can_write(folder) else None


def rehouse_caches() -> None:
    """Point ArviZ, Matplotlib and PyTensor at the spare folder, where theirs cannot be written to.

    Each writes under the home folder as it is imported, and fails or complains if it cannot.
    Where the usual folders will do, the environment is left as it is.
    """
    if os.path.expanduser("~") == "~" and (spare := spare_folder()):  # A user without a home.
        os.environ["USERPROFILE" if sys.platform == "win32" else "HOME"] = str(spare)
    matplotlib = [user_path("~/.matplotlib")]
    if sys.platform.startswith(("linux", "freebsd")):
        usual = (platformdirs.user_config_path, platformdirs.user_cache_path)
        matplotlib = [folder("matplotlib") for folder in usual]
    stated = os.environ.get("MPLCONFIGDIR")
    if not (stated or all(map(can_write, matplotlib))) and (spare := spare_folder()):
        os.environ["MPLCONFIGDIR"] = str(spare / "matplotlib")
    if not can_write(platformdirs.user_cache_path("arviz", "arviz")) and (spare := spare_folder()):
        os.environ["XDG_CACHE_HOME"] = str(spare)
    if not _pytensor_has_a_folder() and (spare := spare_folder()):
        flags = [os.environ.get("PYTENSOR_FLAGS"), f'base_compiledir="{spare.as_posix()}/pytensor"']
        os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))


def _pytensor_has_a_folder() -> bool:
    """Whether PyTensor's usual folder will do, or the user has chosen another."""
    local = os.environ.get("LOCALAPPDATA") if sys.platform == "win32" else None
    if can_write(Path(local, "PyTensor") if local else user_path("~/.pytensor")):
        return True
    settings = os.environ.get("PYTENSOR_FLAGS", "")
    for name in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep):
        if os.path.isfile(file := user_path(name)) and os.access(file, os.R_OK):
            settings += file.read_text(errors="replace")
    return "compiledir" in settings
