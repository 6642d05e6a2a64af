"""The look that all plots share. Series differ in marker and dash, so that colour is never needed.

A plot is a function decorated with `styled`, which begins with `axes(ax)` and ends with
`finish(ax, ...)`. Matplotlib's global settings are left as they were.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation

from bayesalt.support.text import plain

INK = "#1a1a1a"
GREY = "#6e6e6e"
BAND = "#d4d4d4"
# Dark enough to print, and told apart with the common kinds of colour blindness.
COLOURS = ("#0b5d97", "#c4510a", "#127a5a", "#9a3f80", "#8a6d00", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
DASHES = ("-", (0, (5, 2)), (0, (6, 2, 1, 2)), (0, (1, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
SIZE = (7.2, 4.4)

SETTINGS: Any = {
    "text.parse_math": False,  # A "$" in a user's label is a dollar.
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
}

P = ParamSpec("P")
R = TypeVar("R")
_detached = ContextVar("detached", default=False)
# Matplotlib's settings belong to the whole process. Whoever changes them for a while holds this,
# or a second thread would take the changed ones for the user's, and restore those.
SETTINGS_LOCK = threading.RLock()


def styled(draw: Callable[P, R]) -> Callable[P, R]:
    """Run a plotting function under the shared settings."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        # Not `rc_context`, which restores every setting: the first figure starts a notebook's
        # backend, which turns `interactive` on, and without that no later figure is shown.
        with SETTINGS_LOCK:
            before: Any = {key: mpl.rcParams[key] for key in SETTINGS}
            try:
                mpl.rcParams.update(SETTINGS)
                with np.errstate(all="ignore"):
                    return draw(*args, **kwargs)
            finally:
                mpl.rcParams.update(before)

    return wrapper


@contextmanager
def detached() -> Iterator[None]:
    """Keep new figures from pyplot, so that they need no display and show in no notebook."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    if _detached.get():
        return Figure(figsize=size, layout="constrained").add_subplot()
    import matplotlib.pyplot as plt

    return plt.figure(figsize=size, layout="constrained").add_subplot()


def series(index: int) -> dict[str, Any]:
    """The colour, dash and marker of the series with this number, as keywords for `ax.plot`."""
    return line(index) | {"marker": MARKERS[index % len(MARKERS)]}


def line(index: int) -> dict[str, Any]:
    """A series drawn as a line alone."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def points(index: int) -> dict[str, Any]:
    """A series drawn as markers alone."""
    return series(index) | {"linestyle": "none"}


def with_unit(name: str, unit: str | None) -> str:
    """An axis label: 'Time (days)'."""
    return f"{name} ({unit})" if unit else name


def tick(value: float, _position: Any = None) -> str:
    """A tick label in plain digits, short of the very large and the very small."""
    if value == 0 or 1e-4 <= abs(value) < 1e7:
        return f"{value:,.8g}"
    mantissa, exponent = f"{value:.3e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def log_axis(ax: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain labels. Call it once the limits are known."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    limits = ax.get_xlim() if which == "x" else ax.get_ylim()
    fixed = not (ax.get_autoscalex_on() if which == "x" else ax.get_autoscaley_on())
    ax.set(**{f"{which}scale": "log"})
    if fixed:
        ax.set(**{f"{which}lim": limits})
    decades = abs(float(np.diff(np.log10(axis.get_view_interval()))[0]))
    if decades < 0.9:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        # Side by side, labels of seven digits need more room.
        subs = (1, 3) if which == "x" and max(limits) >= 1e6 and decades > 1.2 else (1, 2, 5)
        axis.set_major_locator(LogLocator(subs=subs if decades < 2.4 else (1,), numticks=9))
    axis.set_major_formatter(FuncFormatter(tick))
    axis.set_minor_formatter(NullFormatter())


def finish(
    ax: Axes,
    title: str,
    xlabel: str,
    ylabel: str,
    *,
    legend: bool = True,
    handles: list[Any] | None = None,
) -> Axes:
    """Label the axes and put the legend beneath them, where it covers no data."""
    # Axes that the user made have their labels already, from before the shared settings.
    ax.set_title(shorten(title, 84), loc="left", fontsize=11, parse_math=False)
    ax.set_xlabel(shorten(xlabel, 90), parse_math=False)
    ax.set_ylabel(shorten(ylabel, 56), parse_math=False)
    for label in (*ax.get_xticklabels(), *ax.get_yticklabels()):
        label.set_parse_math(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if legend and handles:
        labels = [shorten(str(handle.get_label())) for handle in handles]
        widths = [len(label) + 10 for label in labels]
        columns = max(
            count
            for count in range(1, min(len(labels), 4) + 1)
            if count == 1 or sum(map(max, np.array_split(widths, count))) <= 104
        )
        below = ax.transAxes + ScaledTranslation(0, -0.47, ax.figure.dpi_scale_trans)
        ax.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=columns,
        )
    return ax


def shorten(text: str, length: int = 72) -> str:
    """A label on one line, cut to a length that fits beneath a plot."""
    text = " ".join(plain(text).split())
    return text if len(text) <= length else text[: length - 1] + "…"
