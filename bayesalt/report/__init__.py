"""The report: one HTML file that needs no network, from a fit, a plan or a simulation."""

from importlib import import_module, resources
from typing import TYPE_CHECKING, Any

import jinja2

from bayesalt.support.errors import BayesaltError
from bayesalt.support.text import plain

if TYPE_CHECKING:
    from bayesalt.storage.study import Study

# The module that lays out each kind of result, by the name of its class.
_KINDS = {"Analysis": "fit", "PlanResult": "plan", "SimulationResult": "simulation"}
_KINDS |= {"Demonstration": "demonstration", "Forecast": "forecast"}


def render(result: Any, study: "Study") -> str:
    """The report of a result, and of the study that repeats it."""
    kind = _KINDS.get(type(result).__name__)
    if kind is None:
        raise BayesaltError(
            f"A {type(result).__name__} has no report: give an analysis, a plan or a simulation."
        )
    page = import_module(f"{__name__}.{kind}").page(result, study)
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = (resources.files(__name__) / "report.html.jinja").read_text(encoding="utf-8")
    return plain(environment.from_string(template).render(page=page))
