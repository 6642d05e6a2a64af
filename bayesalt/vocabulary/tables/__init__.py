"""Tables of cells, as people type them, turned into data."""

from typing import Any

from bayesalt.vocabulary.data import Data


def as_data(data: Any) -> Data:
    """Data as they are, or from a DataFrame."""
    assert isinstance(data, Data)
    return data
