"""Files, as programs save them, turned into data."""

from pathlib import Path
from typing import Any

from bayesalt.vocabulary.data import Data
from bayesalt.vocabulary.designs import Profile
from bayesalt.vocabulary.tables import as_data


def read_data(source: Any, **options: Any) -> Data:
    """Life or degradation data from a file or a DataFrame."""
    import pandas as pd

    return as_data(pd.read_csv(source) if isinstance(source, str | Path) else source)


def read_profile(source: Any, **options: Any) -> Profile:
    """A log of times and stresses."""
    import pandas as pd

    frame = pd.read_csv(source) if isinstance(source, str | Path) else source
    stress = {name: frame[name].tolist() for name in frame.columns if name != "time"}
    return Profile(time=frame["time"].tolist(), stress=stress)


def read_text(path: str | Path) -> str:
    """The text of a study file."""
    return Path(path).read_text(encoding="utf-8-sig")
