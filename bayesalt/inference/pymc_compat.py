"""PyMC and nutpie, imported and run without their chatter, and what differs between releases."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesalt.vocabulary.spec import Array


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back the dependencies' notices about themselves. Errors pass."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pytensor", "arviz", "nutpie")]

    def errors_only(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    # PyTensor sets its loggers' levels on import, so the filter goes where it reports then.
    loggers += [logging.getLogger(f"pytensor.{name}") for name in _NOISY]
    for logger in loggers:
        logger.addFilter(errors_only)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        for logger in loggers:
            logger.removeFilter(errors_only)


_NOISY = ("configdefaults", "tensor.blas", "link.c.cmodule", "link.c.lazylinker_c")

with quiet():
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

__all__ = ["arrays_of", "nutpie", "pm", "pt", "quiet"]


def arrays_of(trace: Any, group: str) -> dict[str, Array]:
    """One group of a trace, be it ArviZ 0's InferenceData or the DataTree of later releases."""
    return {str(name): np.asarray(values) for name, values in trace[group].data_vars.items()}
