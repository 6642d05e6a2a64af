"""Doubts that an engineer would raise on seeing a fit: slips of unit, and unphysical effects."""

from bayesalt.models.likelihood import Likelihood
from bayesalt.vocabulary.spec import Array

# Known mechanisms lie within about 0.2 to 2 eV.
_ENERGY = (0.05, 3.0)


def doubts(likelihood: Likelihood, theta: Array) -> list[str]:
    """Warnings about the data, and about the estimate `theta`, in which NaN is unknown."""
    model, data = likelihood.model, likelihood.data
    found = [*data.warnings, *likelihood.warnings]
    for name, relation in model.stresses.items():
        if relation.physical == "activation_energy":
            levels = [relation.use, relation.high or relation.use]
            if data.has(name):
                levels.append(float(data.stress(name, relation).min()))
            if relation.unit == "K" and min(levels) < 200:
                found.append(
                    f"{name} is given in kelvin, but {min(levels):g} K is "
                    f"{min(levels) - 273.15:.0f} °C. "
                    'If these are degrees Celsius, set unit = "C": the answer depends on it.'
                )
            if relation.unit == "C" and 273 <= relation.use <= 330:
                found.append(
                    f"{name} is given in degrees Celsius, but a use level of "
                    f"{relation.use:g} looks "
                    'like kelvin. If it is, set unit = "K": the answer depends on it.'
                )
        for quantity in model.stated_quantities(f"{relation.physical}[{name}]"):
            value = float(quantity(theta))
            harm = -value * relation.span if relation.physical == "coefficient" else value
            if harm < 0:
                found.append(
                    f"The effect of {name} goes in the wrong direction: life grows with stress "
                    f"({quantity.label} = {value:.3g}). Look for swapped levels or a reversed "
                    "status code before relying on life at use."
                )
            elif quantity.unit == "eV" and (value < _ENERGY[0] or value > _ENERGY[1]):
                found.append(
                    f"The activation energy, {quantity.label} = {value:.3g} eV, is outside the "
                    f"physical range ({_ENERGY[0]} to {_ENERGY[1]:g} eV). Check the temperature "
                    "unit, and whether one failure mechanism holds at all levels."
                )
    return found
