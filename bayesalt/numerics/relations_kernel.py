"""The functions of stress in which log life is linear, for NumPy arrays and kernels alike."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

KELVIN_PER_EV = 11604.518

LINEAR, ARRHENIUS, LOG, LOGIT, RECIPROCAL, ROOT = range(6)


@register_jitable(error_model="numpy")
def line(form: int, stress: Any) -> Any:
    """The function of a stress given in kelvin, as a fraction or in its own unit."""
    if form == ARRHENIUS:
        return KELVIN_PER_EV / stress
    if form == LOG:
        return -np.log(stress)
    if form == LOGIT:
        return np.log(stress) - np.log1p(-stress)
    if form == RECIPROCAL:
        return 1 / stress
    if form == ROOT:
        return np.sqrt(stress)
    return stress


def inverse(form: int, value: Any) -> Any:
    """The stress at which `line` takes this value."""
    if form == ARRHENIUS:
        return KELVIN_PER_EV / value
    if form == LOG:
        return np.exp(-value)
    if form == LOGIT:
        return 1 / (1 + np.exp(-value))
    if form == RECIPROCAL:
        return 1 / value
    if form == ROOT:
        return value * np.abs(value)  # No stress has a negative root, so that stays out of range.
    return value
