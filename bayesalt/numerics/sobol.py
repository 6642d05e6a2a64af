"""One fixed set of scrambled Sobol points, which no change in SciPy's seeding can alter."""

import numpy as np

from bayesalt.numerics.arrays import Array

_BITS = 30


def fixed_points(dimensions: int, log2_count: int) -> Array:
    """Points (2^log2_count, dimensions) under a linear matrix scramble and a digital shift
    (Matoušek, 1998): each point's binary digits d become L·d + shift, modulo 2.

    They are those of `qmc.Sobol(dimensions, seed=0)`, on which saved plans rest. SciPy is dropping
    `seed`, and `rng=0` gives other points, as it draws from a child of the generator.
    """
    from scipy.stats import qmc

    plain = qmc.Sobol(dimensions, scramble=False, bits=_BITS).random_base2(log2_count)
    digits = (plain * 2**_BITS).astype(np.int64)
    rng = np.random.default_rng(0)
    shift = rng.integers(2, size=(dimensions, _BITS), dtype=np.uint32)
    lower = np.tril(rng.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32), -1)
    # Each column of L as one whole number. L takes the leading digit first, and the shift last.
    places = 2 ** np.arange(_BITS, dtype=np.int64)
    columns = places[::-1] @ (lower + np.eye(_BITS, dtype=np.int64))
    scrambled = np.tile(shift @ places, (len(plain), 1))
    for digit in range(log2_count):  # So few points have no further digits.
        scrambled ^= ((digits >> (_BITS - 1 - digit)) & 1) * columns[:, digit]
    return scrambled / 2**_BITS
