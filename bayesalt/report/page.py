"""What a report holds, as plain text and pictures. The template alone knows HTML."""

import base64
import hashlib
import io
import platform
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import matplotlib.style

from bayesalt.checks.outcome import STATUS_WORDS, Check
from bayesalt.inference.display import TextTable
from bayesalt.plots import style
from bayesalt.storage.study import Study, study_files
from bayesalt.support.errors import BayesaltError
from bayesalt.support.findings import (
    Finding,
)
from bayesalt.support.quiet import quiet
from bayesalt.support.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "pymc", "nutpie")
_MOST_STUDY_CHARACTERS = 20_000
# Text stays text, so that the browser's fonts serve every script. The salt makes the file repeat.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "bayesalt"}


@dataclass(frozen=True)
class Picture:
    """A plot as base64 SVG, or else why it is `absent`."""

    name: str
    caption: str
    svg: str = ""
    absent: str = ""


@dataclass(frozen=True)
class Section:
    """Its parts are shown in this order. `listings` are pairs of a caption and verbatim text."""

    title: str
    lead: Sequence[str] = ()
    alerts: Sequence[Finding] = ()
    tables: Sequence[TextTable] = ()
    pictures: Sequence[Picture] = ()
    checks: Sequence[Check] = ()
    listings: Sequence[tuple[str, str]] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    """A whole report."""

    title: str
    subtitle: str
    sections: Sequence[Section]
    status_words: dict[str, str] = field(default_factory=STATUS_WORDS.copy)

    @staticmethod
    def is_prose(table: TextTable, column: int) -> bool:
        """Whether a column holds words, which read better flush left, and not figures."""
        cells = [row[column] for row in table.rows]
        return column == 0 or any(len(re.findall(r"[^\W\d]", cell)) > 8 for cell in cells)


def why_absent(error: Exception) -> str:
    """A refusal's own words, or those of a fault that must not cost the user the report."""
    if isinstance(error, BayesaltError):
        return str(error)
    return f"It failed with {type(error).__name__}: {error}"


def picture(
    name: str, caption: str, draw: Callable[..., Any], *args: Any, **options: Any
) -> Picture:
    """Draw one plot, whatever the user's own Matplotlib settings and display."""
    try:
        with (
            style.SETTINGS_LOCK,
            matplotlib.style.context(["default", _SVG]),
            style.detached(),
            quiet(),
        ):
            out = io.BytesIO()
            draw(*args, **options).figure.savefig(out, format="svg", metadata={"Date": None})
    except Exception as error:
        return Picture(name, caption, absent=why_absent(error))
    return Picture(name, caption, base64.b64encode(out.getvalue()).decode())


def findings_section(findings: Sequence[Finding]) -> Section:
    """The reasons to doubt the answer."""
    return Section("Warnings", alerts=findings, notes=[] if findings else ["There are none."])


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"


def repeat_section(
    study: Study,
    command: Sequence[str],
    seed: int,
    notes: Sequence[str] = (),
    file: str = "study.toml",
) -> Section:
    """The command, the study file, the seed and the versions."""
    files = study_files(study)
    text = str(files.pop("study.toml"))
    if len(text) > _MOST_STUDY_CHARACTERS:
        text = text[:_MOST_STUDY_CHARACTERS] + "\n… and so on: see the file beside this report."
    facts = [["Seed", str(seed)]]
    for name, content in files.items():
        raw = content.encode() if isinstance(content, str) else content
        facts.append([f"SHA-256 of {name}", hashlib.sha256(raw).hexdigest()])
    versions = [f"bayesalt {__version__}", f"Python {platform.python_version()}"]
    facts.append(["Versions", ", ".join([*versions, *map(_version, _PACKAGES)])])
    line = " ".join(["bayesalt", *command, f"--seed {seed}"])
    return Section(
        "To repeat this",
        tables=[TextTable("", [], facts)],
        listings=[("In the folder of this report, run", line), (file, text)],
        notes=notes,
    )
