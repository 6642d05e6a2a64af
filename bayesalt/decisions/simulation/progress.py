"""A progress bar on standard error, for a person who is watching."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

Report = Callable[[int, int], object]


def reporter(progress: bool | Report, total: int) -> AbstractContextManager[Report]:
    """What to call with the replications done and their total."""
    if callable(progress):
        return nullcontext(progress)
    if progress and "ipykernel" in sys.modules:
        return _in_notebook()
    if progress and sys.stderr and sys.stderr.isatty():
        return _on_terminal(total)
    return nullcontext(lambda done, total: None)


@contextmanager
def _on_terminal(total: int) -> Iterator[Report]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Simulating", total=total)
        yield lambda done, total: bar.update(task, completed=done)


@contextmanager
def _in_notebook() -> Iterator[Report]:
    """Rich would need ipywidgets here. A short run shows nothing, and a long one wipes its line."""
    due, line = time.monotonic() + 3, ""

    def report(done: int, total: int) -> None:
        nonlocal due, line
        if time.monotonic() >= due:
            due = time.monotonic() + 1
            line = f"Simulating {'━' * (30 * done // total):·<30} {done:,}/{total:,}"
            print(line, end="\r", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if line:
            print(" " * len(line), end="\r", file=sys.stderr, flush=True)
