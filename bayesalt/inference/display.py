"""Results as text for a terminal and as HTML for a notebook, from one description."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesalt.models.base import Model
from bayesalt.models.likelihood import Likelihood
from bayesalt.models.quantities import Quantity, label
from bayesalt.vocabulary.text import plain

METHOD_TITLES = {
    "bayes": "Bayes",
    "wald": "MLE, Wald",
    "wald_plain": "MLE, plain Wald",
    "fisher": "MLE, Fisher",
    "profile": "MLE, profile",
    "bca": "MLE, BCa",
    "pivotal": "Pivotal",
}
_WIDTH = 100


def number(value: float | None, digits: int = 3) -> str:
    """A number to a few digits: 0.934, 4,580, 3.59e+09."""
    if value is None or math.isnan(value):
        return "none"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    rounded = float(f"{value:.{digits}g}")
    if not 1e-4 <= abs(rounded) < 1e9:
        return f"{value:.{digits}g}"
    if 0.99 < value < 1:  # A reliability is read by its nines.
        return f"{value:.{min(1 - math.floor(math.log10(1 - value)), 12)}f}"
    return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def with_interval(row: Mapping[str, Any]) -> str:
    """An estimate with its interval: '4,580 (300 to 70,000)'."""
    estimate, lower, upper = (number(row[key]) for key in ("estimate", "lower", "upper"))
    if row["lower"] == row["upper"] and row["se"] == 0:
        return f"{estimate} (fixed)"
    if lower == upper == "none":
        return estimate
    if lower == upper:
        estimate, lower, upper = (number(row[key], 6) for key in ("estimate", "lower", "upper"))
    return f"{estimate} ({lower} to {upper})"


@dataclass(frozen=True)
class Table:
    """Cells of text, the first column to the left and the others to the right."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        cells = [[plain(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
        # Columns that do not fit side by side go into a further block.
        blocks: list[list[int]] = [[]]
        for column in range(1, len(widths)):
            if (
                blocks[-1]
                and widths[0] + sum(widths[i] + 1 for i in (*blocks[-1], column)) > _WIDTH + 20
            ):
                blocks.append([])
            blocks[-1].append(column)
        parts = [
            "\n".join(
                (
                    "  "
                    + row[0].ljust(widths[0] - 2)
                    + "".join(row[i].rjust(widths[i] + 1) for i in block)
                ).rstrip()
                for row in cells
            )
            for block in blocks
        ]
        return (plain(self.caption) + "\n" + "\n\n".join(parts)).lstrip("\n")

    def html(self) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            sides = ["left", *["right"] * (len(row) - 1)]
            cells = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        caption = f'<caption style="text-align:left">{html.escape(self.caption)}</caption>'
        return (
            f"<table>{caption}<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )


@dataclass(frozen=True)
class View:
    """A result as it is shown: the `answer` first, then tables and facts. Warnings close the text,
    where a terminal leaves them in sight."""

    title: str
    tables: Sequence[Table]
    facts: Sequence[str] = ()
    warnings: Sequence[str] = ()
    answer: Sequence[str] = field(default=())

    def text(self) -> str:
        parts = [_wrap([self.title]), _wrap(self.answer), *(table.text() for table in self.tables)]
        parts += [_wrap(self.facts), _wrap(f"Warning: {message}" for message in self.warnings)]
        return "\n\n".join(part for part in parts if part)

    def html(self) -> str:
        parts = [f"<p><strong>{html.escape(self.title)}</strong></p>"]
        parts += [f"<p>{html.escape(line)}</p>" for line in self.answer]
        parts += [f"<p><strong>Warning:</strong> {html.escape(line)}</p>" for line in self.warnings]
        parts += [table.html() for table in self.tables]
        parts += [f"<p>{html.escape(line)}</p>" for line in self.facts]
        return f"<div>{''.join(parts)}</div>"


def _wrap(lines: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(
            plain(line),
            _WIDTH,
            subsequent_indent="  ",
            break_on_hyphens=False,
            break_long_words=False,
        )
        for line in lines
    )


def estimates_table(
    rows: Sequence[Mapping[str, Any]],
    model: Model,
    quantities: Iterable[Quantity],
    time_unit: str = "",
) -> Table:
    """Quantity by method. A star marks a row on which the methods disagree."""
    methods = list(dict.fromkeys(row["method"] for row in rows))
    found = {(label(row["quantity"], row.get("mode")), row["method"]): row for row in rows}
    lines = []
    for quantity in quantities:
        own = [found.get((quantity.label, method)) for method in methods]
        unit = time_unit if quantity.unit == "time" else quantity.unit
        name = quantity.name + (f" ({unit})" if unit else "")
        name = name if quantity.mode is None else f"mode {quantity.mode}: {name}"
        name += " *" * any(row and row.get("disagrees") for row in own)
        lines.append([name, *(with_interval(row) if row else "none" for row in own)])
    use = model.describe(model.levels(None))
    caption = f"Estimates with {100 * rows[0]['level']:g}% intervals" + (
        f"; life is at use, {use}" if use else ""
    )
    return Table(caption, ["", *(METHOD_TITLES[method] for method in methods)], lines)


def levels_table(likelihood: Likelihood, most: int = 30) -> Table:
    """What was read: units, failures and survivors by level, the last row pooling any excess."""
    levels = likelihood.levels()
    counts = [
        (one.label, one.units, one.failures, one.units - one.failures, one.readings or 0)
        for one in levels
    ]
    if len(counts) > most:
        rest = [sum(column) for column in list(zip(*counts[most - 1 :], strict=True))[1:]]
        counts[most - 1 :] = [(f"{len(counts) - most + 1:,} more levels", *rest)]  # type: ignore[list-item]
    header = ["", "units", "failures", "survivors"]
    if levels[0].readings is not None:
        header = ["", "units", "found dead", "survivors", "readings"]
    rows = [[row[0], *(f"{count:,}" for count in row[1 : len(header)])] for row in counts]
    batches = f", in {len(likelihood.batches):,} batches" if likelihood.batches else ""
    return Table(f"Data read from {likelihood.data.source}{batches}", header, rows)


def priors_table(priors: Iterable[Mapping[str, Any]]) -> Table:
    """The priors in force, each with its central 95% range."""
    rows = [
        [
            row["quantity"],
            row["distribution"],
            f"{number(row['lower'], 2)} to {number(row['upper'], 2)}",
            row["source"],
        ]
        for row in priors
    ]
    return Table("Priors", ["", "distribution", "95% range", "source"], rows)
