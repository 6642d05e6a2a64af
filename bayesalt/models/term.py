"""A likelihood as PyTensor sees it: a formula, and apart from it the arrays that it is fed.

Two data sets whose terms have the same `key` share one compiled sampler.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesalt.vocabulary.spec import Array

# (arrays as tensors, the entries of theta as scalars, the batch effects or None) -> a tensor.
Formula = Callable[[Mapping[str, Any], Sequence[Any], Any], Any]


@dataclass(frozen=True, eq=False)
class Term:
    """`total` is the log-likelihood of `arrays`, by the cheapest route.

    `pointwise` gives it for each entry of `observed`, one per independent unit, from the arrays
    that `by_unit` returns. `predict` draws new values of `observed` from (theta, effects, rng).
    With batches both formulas are conditional on the effects, which shift the first parameter.
    """

    key: Hashable
    arrays: Mapping[str, Array]
    total: Formula
    name: str
    observed: Callable[[], Array]
    by_unit: Callable[[], Mapping[str, Array]]
    pointwise: Formula
    predict: Callable[[Array, Array | None, np.random.Generator], Array]
