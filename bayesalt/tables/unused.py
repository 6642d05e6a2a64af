"""Unused columns that could change the answer, judged by their contents and their headers."""

from collections.abc import Callable

import numpy as np

from bayesalt.spec import headers
from bayesalt.spec.cells import crossed
from bayesalt.spec.data import Data, DegradationData, LifeData
from bayesalt.support.findings import (
    Finding,
    caution,
)
from bayesalt.support.text import plain, shown
from bayesalt.tables import codes, words
from bayesalt.tables.contents import is_whole, log_rank_p
from bayesalt.tables.patterns import disguised_survivors, repeated_units
from bayesalt.tables.roles import role_of
from bayesalt.tables.spare import Spare
from bayesalt.tables.unused_counts import count_of_lives, count_of_readings, miscounts
from bayesalt.tables.usage import Needs, header_of, unused_keys

_MOST_LEVELS = 12
_MOST_JUDGED = 100
# Of a thousand harmless columns, one raises a doubt by chance.
_SIGNIFICANT = 1e-3
_VOID = frozenset("exclude excluded omit omitted ignore ignored invalid outlier".split())
_EXCLUDING = _VOID | frozenset("valid validity use include included keep discard skip".split())
_RUNNING = frozenset("cum cumul cumulative accumulated total elapsed".split())
_CENSORING = frozenset("censor censored censoring cens suspended suspension survived".split())
_NO_SETTING = (words.is_label, words.is_timed, words.is_date, words.is_count)


def _second_time(column: Spare[LifeData]) -> str | None:
    data, values = column.data, column.values
    if values is None or (data.origin and data.origin.layout) or (data.lower < data.time).any():
        return None
    known = np.isfinite(values)
    own, time = values[known], data.time[known]
    if not own.any() or np.allclose(own * time.max(), time * own.max(), rtol=1e-2):
        return None  # The same times in another unit.
    timed = words.is_timed(column.header)
    if known.all() and column.follows(column.stratum) and (not timed or (own >= time).all()):
        return None  # A setting, such as the length of the test.
    failures = data.failed[known]
    later, earlier = (own >= time)[failures].all(), (own <= time).all()
    # Inspections are shared, so one row's bound is another's time.
    shared = 2 * np.isin(own[failures], np.append(data.time, 0)).sum() > failures.sum() > 1
    shared = shared and own[failures].any()
    open_ended = not known.all() and np.array_equal(known, data.failed)
    bounding = (later and (shared or open_ended)) or (earlier and shared)
    # Dates that are the same for all units may be those of the test, and not of each life.
    dated = data.origin is not None and "start" in data.origin.roles
    same = crossed(column.stratum, data.time).max() == column.stratum.max()
    if dated and same and earlier and np.ptp(own) and not words.is_label(column.header):
        return "it may be the age, while the dates are the same for all. If so, name it as `time`."
    if timed or (bounding and not words.is_label(column.header)):
        return (
            "it may be a second time. If it bounds the failure times, name `lower` and `upper` in "
            "[data]; if it is the age at which watching began, name it as `entry`."
        )
    return None


def _time_units(column: Spare[Data]) -> str | None:
    if column.values is not None or len(column.texts) > _MOST_LEVELS:
        return None
    units = set(map(headers.known_unit, column.texts))
    # S and D alone may be codes.
    worded = any(len(text) > 1 or text == "h" for text in column.texts)
    own = {headers.unit_in(column.data.time_unit or "")}
    known = set(filter(headers.is_time, units))
    # One unit may be spelt in a way that is not known. But day beside night is a shift.
    partly = known and None in units and words.is_units(column.header)
    partly = partly and all(len(text) > 2 and text.isalpha() for text in column.texts)
    if not worded or (units != known and not partly) or units == own:
        return None
    return (
        f"it holds units of time ({', '.join(map(plain, column.texts))}). If they are those of the "
        "times, head it 'time unit', and state no unit in the header of the times."
    )


def _other_units(column: Spare[Data]) -> str | None:
    if column.values is not None or not 1 < len(column.texts) <= _MOST_LEVELS:
        return None
    units = set(map(headers.known_unit, column.texts))
    # Single letters may be codes, unless the header says that they are units.
    worded = any(len(text) > 1 for text in column.texts) or words.is_units(column.header)
    if None in units or len(units) < 2 or not worded or any(map(headers.is_time, units)):
        return None
    return (
        f"it holds different units ({', '.join(sorted(map(str, units)))}), and nothing was "
        "converted. Give each column of numbers in one unit."
    )


def _exclusions(column: Spare[Data]) -> str | None:
    if len(column.texts) > _MOST_LEVELS or not column.level.any():
        return None
    flags = {codes.code(text) for text in column.texts}
    marked = len(flags) <= 2 and flags <= codes.FLAGS and words.split(column.header) & _EXCLUDING
    if marked or flags & _VOID:
        return "it may mark rows to leave out. All rows were fitted: delete any that is void."
    return None


def _running_time(column: Spare[LifeData]) -> str | None:
    data, values, said = column.data, column.values, words.split(column.header)
    if values is None or not (data.origin and data.origin.layout and said & _RUNNING):
        return None
    # Device hours are many times the age.
    longer = (values >= data.time).all() and 1.01 < np.max(values / data.time) < 10
    if longer and words.is_timed(column.header):
        return "it may be the time since the start. If so, name it as `time` in [data]."
    return None


def _second_status(column: Spare[LifeData]) -> str | None:
    data = column.data
    if len(column.texts) > 1000:
        return None
    said = words.split(column.header)
    flags = {codes.code(text) for text in column.texts}
    if len(column.texts) <= 2 and flags <= codes.FLAGS and column.level.any():
        agrees = column.level.max() == 1 and column.follows(data.failed)
        if said & {*words.FAILING, *_CENSORING} and not agrees:
            return "it may be a status, and differs from the one read. If so, name it as `status`."
    alive = column.rows_with(lambda text: codes.code(text) in codes.SURVIVAL - codes.PASSES)
    before = column.rows_with(lambda text: codes.code(text) == "leftcensored")
    if flags <= set(codes.WORDS) and flags - {"left", "right", "c", "s", "f", "p"}:
        if column.is_free("status") and len(flags) > 1:
            alive = column.rows_with(lambda text: codes.code(text) in codes.SURVIVAL)
        before = column.rows_with(lambda text: codes.code(text).startswith("left"))
    if (odd := (alive & data.failed) | (before & (data.lower > 0))).any():
        row = int(odd.argmax())
        return (
            f"it says {shown(column.cells[row])} of a failure ({data.where(row)}). If it gives the "
            "status, name it as `status` in [data]."
        )
    return None


def _read_once(data: DegradationData) -> bool:
    return len(data.unit_names) == len(data) and not data.failed.any()


def _start_value(column: Spare[DegradationData]) -> str | None:
    data, values = column.data, column.values
    first = np.diff(data.unit, prepend=-1) != 0
    if values is None or not (data.time[first] > 0).all() or not column.follows(data.unit):
        return None
    start, reading = values[first], data.value[first]
    near = 2 * (np.abs(reading - start) < 0.5 * np.abs(reading)).sum() > len(start)
    other = words.is_label(column.header) or words.is_stress(column.header)
    if start.any() and ((near and not other) or words.speaks_of_start(column.header)):
        if _read_once(data) and words.is_summary(column.header):
            return None
        if _read_once(data):
            return (
                "it may hold the start values, or further readings. Give start values as rows at "
                "time 0, and list the columns of replicates as `value` in [data]."
            )
        return (
            "it may hold the start values, and each unit was taken to start at 0. Unless the "
            "readings are changes since the start, give each unit its value at time 0."
        )
    return None


def _has_levels(column: Spare[Data], units: int) -> bool:
    return 1 < len(column.texts) <= min(_MOST_LEVELS, units // 2)


def _is_setting(column: Spare[Data]) -> bool:
    """Whether numbers under an unknown header look like levels set for each unit, and no names."""
    header, values = column.header, column.values
    if values is None or len(column.texts) > _MOST_LEVELS or np.isnan(values).any():
        return False
    if role_of(header) or any(test(header) for test in _NO_SETTING):
        return False
    if is_whole(values) and (values.min() <= 1 or np.ptp(values) < len(column.texts)):
        return False
    data = column.data
    outcomes = [crossed(column.stratum, data.failed)] if isinstance(data, LifeData) else []
    repeated = 2 * len(column.texts) <= len(values)
    return repeated and not any(map(column.follows, (column.stratum, *outcomes)))


def _other_stress(column: Spare[Data]) -> str | None:
    data = column.data
    if column.values is None or not (words.is_stress(column.header) or _is_setting(column)):
        return None
    if isinstance(data, DegradationData):
        if _read_once(data) and words.is_summary(column.header):
            return None
        if not (column.follows(data.unit) and _has_levels(column, 2 * len(data.unit_names))):
            return None
    elif isinstance(data, LifeData) and not _has_levels(column, int(data.count.sum())):
        return None
    low, high = np.nanmin(column.values), np.nanmax(column.values)
    # The model's own stress again: in another unit, or as it was measured.
    if any(words.same_quantity(column.header, name) for name in column.stresses):
        return None
    return (
        f"it may be a stress, and runs from {low:g} to {high:g}. If it affects life, add it to "
        "the model, or fit each of its levels alone."
    )


def _other_factor(column: Spare[Data]) -> str | None:
    data, header, rows = column.data, column.header, np.arange(len(column.cells))
    if words.is_mode(header) or words.is_timed(header) or words.is_date(header):
        return None
    stratum = column.stratum
    if isinstance(data, DegradationData) and _read_once(data):
        # A specimen has no rate of its own, so it is compared with those of its age.
        stratum, time, count = crossed(stratum, data.time), data.value, np.ones(len(rows))
        failed = count > 0 if data.censored is None else data.censored < 1
        if data.censored is not None and column.follows(data.censored):
            return None
    elif isinstance(data, DegradationData):
        if not column.follows(data.unit):
            return None
        rows, rate = data.rates()
        time, failed, count = rate, np.ones(len(rows), dtype=bool), np.ones(len(rows))
    else:
        assert isinstance(data, LifeData)
        time, failed, count = data.time, data.failed, data.count
        # What is written down only once the outcome is known explains nothing.
        readout = 2 * len(np.unique(time)) <= len(time) and column.follows(time)
        if data.entry is not None or readout:
            return None
        if not failed.all() and crossed(column.level, failed).max() == column.level.max():
            return None
    if not _has_levels(column, int(count.sum())):
        return None
    chance = log_rank_p(time, failed, count, stratum[rows], column.level[rows])
    if chance >= _SIGNIFICANT:
        return None
    return (
        f"units at one stress differ by its values (log-rank test, p < {_SIGNIFICANT:g}). If it "
        "was set before the test, make it a stress, a factor or the model's `batch`, or fit each "
        "value alone."
    )


_OF_ALL = (_time_units, _other_units, _exclusions)
_OF_LIVES = (*_OF_ALL, _second_status, _running_time, _second_time, miscounts, count_of_lives)
_OF_READINGS = (*_OF_ALL, count_of_readings, _start_value)


def unused_doubts(data: Data, needs: Needs) -> list[Finding]:
    """A warning for each unused column that could change the answer, and has none yet; and for
    rows that may not be what they were read as."""
    if data.origin is None or not isinstance(data, LifeData | DegradationData):
        return []
    keys = unused_keys(data, needs)[:_MOST_JUDGED]
    known = [data.header(name) for role, name in needs if role != "mode"]
    settings = [np.asarray(data.columns[key]) for key in known]
    stratum = crossed(*settings) if settings else np.zeros(len(data), int)
    stresses = [*(name for _, name in needs), *(header_of(data, key) for key in known)]
    judges: tuple[Callable[..., str | None], ...]
    judges = _OF_LIVES if isinstance(data, LifeData) else _OF_READINGS
    found = []
    if isinstance(data, LifeData):
        patterns = (repeated_units(data, stratum), disguised_survivors(data))
        found = [caution("data", f"{data.source}: {doubt}") for doubt in patterns if doubt]
    for key in keys:
        column = Spare(data, header_of(data, key), np.asarray(data.columns[key]), stratum, stresses)
        if not column.texts or any(shown(column.header) in text for text in data.warnings):
            continue
        doubts = (judge(column) for judge in (*judges, _other_stress, _other_factor))
        if doubt := next(filter(None, doubts), None):
            found.append(
                caution(
                    "unused_column",
                    f"{data.source}: column {shown(column.header)} was not used, but {doubt}",
                )
            )
    return found
