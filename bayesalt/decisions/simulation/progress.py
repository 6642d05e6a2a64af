"""A progress bar on standard error, for a person who is watching."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[int, int], object]


def _watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def reporter(progress: bool | Report, total: int) -> Iterator[Report]:
    """What to call with the replications done and their total."""
    if callable(progress):
        yield progress
    elif not (progress and _watched()):
        yield lambda done, total: None
    else:
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        # Notebooks without ipywidgets could not show rich's own display, but do obey a plain "\r".
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
        with Progress(
            *columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=2
        ) as bar:
            task = bar.add_task("Simulating", total=total)
            yield lambda done, total: bar.update(task, completed=done)
