"""The report of a demonstration plan."""

from bayesalt import plots
from bayesalt.planning import Demonstration
from bayesalt.report.page import Page, Section, findings_section, picture, repeat_section
from bayesalt.report.plan import values_table
from bayesalt.storage.study import Study


def page(result: Demonstration, study: Study) -> Page:
    """The test and its risks, then what they rest on."""
    view = result.view()
    caption = "A product passes with ease only if it is far better than required."
    values = [values_table("", result.planning)] if result.planning is not None else []
    after = (
        "Once the test has run, save its data as data.csv in this folder and run `bayesalt fit "
        "study.toml`."
    )
    sections = [
        Section("Answer", view.answer, tables=view.tables[:1], notes=view.facts),
        findings_section(result.findings),
        Section("Planning values", tables=values, notes=["None were needed."] * (not values)),
        Section(
            "Plots",
            tables=view.tables[1:],
            pictures=[picture("The chance of passing", caption, plots.pass_curve, result)],
        ),
        repeat_section(study, ["plan plan.toml"], result.seed, [after], "plan.toml"),
    ]
    return Page(study.title or "Plan of a demonstration test", result.model.title, sections)
