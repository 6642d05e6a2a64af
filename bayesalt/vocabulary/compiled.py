"""How kernels are compiled, and cached on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate: callers pass the work space. That lets us switch off Numba's reference
# counting, whose atomic updates would otherwise cost more than a small fit.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER = OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _cache_folder() -> str:
    """A folder named after the source of every kernel.

    Numba checks only the file of the outermost function, so after an update in place it would
    go on running the old code of a function called from another file.
    """
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*kernel.py")):
        digest.update(path.read_bytes())
    root = Path(numba.config.CACHE_DIR or package / "__pycache__")
    return str(root / f"kernels-{digest.hexdigest()[:12]}")


_CACHE = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It belongs in a file named `*kernel.py`."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # No folder can be written to: compile in each process.
        return cast(Function, numba.njit(**OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = before


def inner(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """As `inner`, for a hot function: a call would copy its named tuples, hundreds of words."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def implements(
    generic: Callable[..., Any], table: type, hot: bool = False
) -> Callable[[Function], Function]:
    """Make a function the body of `generic` where its first argument is a `table` named tuple.

    The body must repeat the argument names and annotations of `generic`. A `hot` one is inlined.
    """

    def register(function: Function) -> Function:
        def choose(*arguments: Any) -> Function | None:
            return function if getattr(arguments[0], "instance_class", None) is table else None

        overload(generic, jit_options=OPTIONS | {"forceinline": hot}, strict=False)(choose)
        return function

    return register
