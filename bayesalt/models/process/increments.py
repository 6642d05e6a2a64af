"""Readings as increments: what data and simulation both reduce to."""

from dataclasses import dataclass

import numpy as np

from bayesalt.models.labels import level_places
from bayesalt.models.process.model import DegradationModel
from bayesalt.models.readings.units import distinct_rows, first_rows, unit_at
from bayesalt.numerics.arrays import Array
from bayesalt.spec.data import DegradationData
from bayesalt.support.errors import BayesaltError


@dataclass(frozen=True, eq=False)
class Increments:
    """`conditions` has a row for each level, in the user's units.

    For each unit: its `level`, its `batch` (0 without batches), the time of its `last` reading,
    and when it was `found` dead (NaN if never). For each increment, in order of unit and time: its
    `unit`, its `start` and `end`, and its `change` towards the threshold.
    """

    conditions: Array
    level: Array
    batch: Array
    last: Array
    found: Array
    unit: Array
    start: Array
    end: Array
    change: Array

    @property
    def dead(self) -> Array:
        """Whether each unit was found dead."""
        return ~np.isnan(self.found)

    def totals(self) -> Array:
        """Each unit's change by its last reading."""
        return np.bincount(self.unit, self.change, len(self.level))

    def by_level(self, values: Array | None = None) -> Array:
        """The sum over each level's units of `values`, or their number."""
        return np.bincount(self.level, values, len(self.conditions))


def read(model: DegradationModel, data: DegradationData) -> tuple[Increments, tuple[str, ...]]:
    """Check data against a model whose factors have their levels: the increments, and the names
    of their batches."""
    time, value, failed = data.time, data.value, data.failed
    steps = (time > 0) & ~failed
    if not steps.any():
        raise BayesaltError(f"{data.source} has no reading after time 0, so it shows no wear.")
    first = first_rows(data)
    ends, unit = np.append(first[1:], True).nonzero()[0], np.cumsum(first) - 1
    start = np.where(first, 0.0, np.append(0.0, time[:-1]))
    change = np.where(first, value, value - np.append(0.0, value[:-1])) * np.sign(model.threshold)
    if (wrong := (time <= start) & (failed | ~first)).any():
        row = int(wrong.argmax())
        raise BayesaltError(
            f"{unit_at(data, row)} has no time between this row and its start or its last reading, "
            f"at {start[row]:g}. Each reading, and the finding of a dead unit, needs a later time."
        )
    if not model.shocks and failed.any():
        row = int(failed.argmax())
        raise BayesaltError(
            f"{unit_at(data, row)} was found dead at time {time[row]:g}, but the model has no "
            "shocks. Set `shocks = true`; or, if it was lost for a reason that is no failure of "
            "the product, delete that row and the unit counts as withdrawn."
        )
    _require_starts(model, data, change, first & steps, ~first & steps)
    if model.law.monotone and (wrong := steps & (change <= 0)).any():
        raise _not_monotone(model, data, wrong, change, int(steps.sum()))

    def by_unit(column: Array, name: str, what: str) -> Array:
        # A start value may have been read on the bench, at another stress.
        own = column[ends]
        if (wrong := (column != own[unit]) & (time > 0)).any():
            raise BayesaltError(
                f"{unit_at(data, int(wrong.argmax()))} has more than one value of {name}. In a "
                f"degradation test each unit must stay {what}; if these are different units, give "
                "each its own name."
            )
        return own

    conditions = np.empty((len(ends), len(model.covariates.names)))
    for i, (name, relation) in enumerate(model.stresses.items()):
        conditions[:, i] = by_unit(data.stress(name, relation), name, "at one stress")
        if not (allowed := relation.allows(conditions[:, i])).all():
            row = int(ends[allowed.argmin()])
            raise BayesaltError(f"{unit_at(data, row)}: {name} must be {relation.domain_words}.")
    for name, factor in model.factors.items():
        labels = by_unit(data.labels(name), name, "at one level")
        conditions[:, model.covariates.names.index(name)] = level_places(
            data, name, factor, labels, ends
        )
    members, level = distinct_rows(len(ends), *conditions.T)

    names, batch = np.empty(0), np.zeros(len(ends), dtype=np.int64)
    if model.batch == "unit":
        names, batch = np.asarray(data.unit_names)[data.unit[ends]], np.arange(len(ends))
    elif model.batch is not None:
        labels = by_unit(data.labels(model.batch), model.batch, "in one batch")
        if (labels == "").any():
            row = int(ends[(labels == "").argmax()])
            raise BayesaltError(f"{unit_at(data, row)} has no {model.batch}: give each unit one.")
        names, batch = np.unique(labels, return_inverse=True)
    if len(names) == 1 and "batch_sd" not in model.fixed:
        raise BayesaltError(
            f"The data hold one {model.batch}, so they cannot show how drift varies from one to "
            "the next. Leave `batch` out, or fix `batch_sd`."
        )
    dead = failed[ends]
    last, found = np.where(dead, start[ends], time[ends]), np.where(dead, time[ends], np.nan)
    increments = (column[steps] for column in (unit, start, time, change))
    readings = Increments(conditions[members], level, batch, last, found, *increments)
    return readings, tuple(map(str, names.tolist()))


def _require_starts(
    model: DegradationModel, data: DegradationData, change: Array, opening: Array, later: Array
) -> None:
    """Refuse paths that go towards the threshold, and seem not to only for want of a start."""
    jumps, steps = change[opening], change[later]
    if not (len(jumps) and len(steps) and (jumps < 0).all() and jumps.sum() + steps.sum() < 0):
        return
    dwarfed = np.median(-jumps) > 10 * np.median(np.abs(steps))
    if steps.sum() > 0 and (dwarfed or (len(steps) > 7 and (steps > 0).mean() >= 0.75)):
        row, moves = int(opening.argmax()), "rise" if model.threshold > 0 else "fall"
        raise BayesaltError(
            f"{unit_at(data, row)} has no row at time 0, so it is taken to start at 0, yet it is "
            f"first read at {data.value[row]:g} and the readings {moves} from there. Give each "
            "unit its start value in a row at time 0."
        )


def _not_monotone(
    model: DegradationModel, data: DegradationData, wrong: Array, change: Array, steps: int
) -> BayesaltError:
    row, count = int(wrong.argmax()), int(wrong.sum())
    forward, backward = ("rise", "falls") if model.threshold > 0 else ("fall", "rises")
    moves = f"{backward} by {-change[row]:g}" if change[row] else "does not change"
    message = (
        f"{unit_at(data, row)} {moves} at time {data.time[row]:g}, but a path of the "
        f"{model.process} process must {forward} at every reading ({count} of {steps} readings "
        'do not). Use `process = "wiener"`, which allows steps backwards.'
    )
    if (change[wrong] < 0).sum() > steps / 2:
        message += " Most steps go that way: check the sign of `threshold`."
    elif first_rows(data)[row]:
        message += " Or, if the unit did not start at 0, give its start value in a row at time 0."
    return BayesaltError(message)


def doubts(model: DegradationModel, data: DegradationData, readings: Increments) -> list[str]:
    """Signs that the threshold or the start values are not what the user meant."""
    found, threshold, first = [], model.threshold, first_rows(data)
    given = data.time[first] == 0
    origin = float(np.median(data.value[first][given])) if given.any() else 0.0
    backwards = readings.change.sum() < 0
    if origin / threshold > 0.2 and (backwards or origin / threshold < 1):
        found.append(
            f"`threshold` is the change from the start value, so units that start near {origin:g} "
            f"fail at {origin + threshold:g}. If they fail at the level {threshold:g}, set "
            f"`threshold = {threshold - origin:g}`."
        )
    # Only a change between two readings shows which way the paths go.
    between = readings.change[(readings.start > 0) | given[readings.unit]]
    astray = len(between) > 7 and (between < 0).mean() >= 0.75
    if backwards and between.sum() > 0:
        found.append(
            "Units with no row at time 0 are taken to start at 0, which makes their first step go "
            "away from `threshold`. Give each unit its start value in a row at time 0."
        )
    elif astray and not backwards and not given.all():
        found.append(
            f"After their first reading the paths go away from `threshold` = {threshold:g}, which "
            "is the change from the start value. Give each unit its start value in a row at time "
            "0, and `threshold` the sign of the change."
        )
    elif backwards:
        moves, sign = ("fall", "negative") if threshold > 0 else ("rise", "positive")
        found.append(
            f"The readings {moves} on the whole, away from `threshold` = {threshold:g}, so the "
            f"life given cannot be trusted. Paths that {moves} need a {sign} threshold."
        )
    # A first reading that dwarfs all later change is a start value that was never given.
    opening = readings.start == 0
    unit, jump = readings.unit[opening], readings.change[opening]
    judged = ~given[unit] & (readings.last[unit] >= 2 * readings.end[opening])
    later = np.bincount(readings.unit, np.abs(readings.change) * ~opening, len(given))[unit]
    if (judged & (np.abs(jump) > 5 * later)).any():
        usual = np.median(later[judged])
        odd = judged & (np.abs(jump) > 5 * np.maximum(later, usual))
        if odd.sum() > judged.sum() / 2 or (odd.any() and origin):
            found.append(
                f"{odd.sum()} of the units have no row at time 0 and so are taken to start at 0, "
                "yet their first reading is far larger than all their later change. If they did "
                "not start at 0, give each its start value in a row at time 0."
            )
    return found
