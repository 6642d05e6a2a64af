"""Execute the notebooks, with this interpreter as their kernel.

    python notebooks/run.py            all, at a small size; the files stay as they are
    python notebooks/run.py --save     all, at full size, storing their outputs
    python notebooks/run.py 3 5        those whose names begin so

A notebook fails on any error. One that is to be stored also fails if its outputs hold a path of
this machine or anything on standard error but bayesalt's own warnings, or if it is too large.
"""

import argparse
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

FOLDER = Path(__file__).resolve().parent
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
CELL_SECONDS = 900
MOST_BYTES = 500_000
# Python prints a warning between the path of the cell's temporary file and the line of code.
WARNING = re.compile(r"^.*:\d+: (BayesaltWarning: .*\n)(?:  .*\n)?", re.MULTILINE)
# Lines of progress, which end by returning to their start, and the notice of a first run.
PASSING = re.compile(r"[^\n]*\r|^ +$|^Compiling for this machine.*\n", re.MULTILINE)


def execute(notebook: NotebookNode, *, quick: bool) -> None:
    """Run every cell, in an empty folder."""
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    environment["BAYESALT_QUICK"] = "1" if quick else ""
    # With no folders to search, the only kernel found is that of the running interpreter.
    manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(
        notebook,
        manager,
        timeout=CELL_SECONDS,
        record_timing=False,
        coalesce_streams=True,
        extra_arguments=["--log-level=ERROR"],
    )
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder, env=environment, cleanup_kc=True)


def tidy(notebook: NotebookNode) -> None:
    """Take out what tells of this run and this machine."""
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                output.text = PASSING.sub("", WARNING.sub(r"\1", output.text))
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("text") != ""]


def faults(notebook: NotebookNode) -> list[str]:
    """What should not be stored."""
    text = nbformat.writes(notebook)
    places = (FOLDER.parent, Path(sys.prefix), Path(tempfile.gettempdir()) / "ipykernel")
    found = [f"it holds the path {place}" for place in places if str(place) in text]
    found += [
        f"cell {cell.execution_count} wrote to standard error: {line}"
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if output.get("name") == "stderr"
        for line in output.text.splitlines()
        if not line.startswith("BayesaltWarning: ")
    ]
    if (size := len(text.encode())) > MOST_BYTES:
        found.append(f"it has {size:,} bytes, over {MOST_BYTES:,}")
    return found


def run(path: Path, *, save: bool) -> bool:
    """Execute one notebook, and say how it went."""
    notebook, started = nbformat.read(path, as_version=4), time.monotonic()
    try:
        execute(notebook, quick=not save)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        problems = [str(error)]
    else:
        tidy(notebook)
        problems = faults(notebook) if save else []
    if save and not problems:
        nbformat.write(notebook, path)
    outcome = f"{'FAILED' if problems else 'ok':6} {path.name} ({time.monotonic() - started:.0f} s)"
    print(outcome, *problems, sep="\n", flush=True)
    return not problems


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="the beginnings of notebooks' names")
    parser.add_argument("--save", action="store_true", help="run at full size and store outputs")
    options = parser.parse_args()
    paths = []
    for name in options.names or [""]:
        found = sorted(p for p in FOLDER.glob("*.ipynb") if p.name.startswith(Path(name).name))
        if not found:
            parser.error(f"no notebook's name begins with {name!r}")
        paths += found
    # Compiling PyMC models takes as long as all the rest, so it starts first.
    paths.sort(key=lambda path: "import pymc" not in path.read_text(encoding="utf-8"))
    with ProcessPoolExecutor(2) as pool:
        passed = list(pool.map(partial(run, save=options.save), dict.fromkeys(paths)))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
