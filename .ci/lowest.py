"""Print the dependencies pinned to their lower bounds, as a constraints file for pip."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
for requirement in settings["project"]["dependencies"]:
    print(re.sub(r">=([\w.]+)[^;]*", r"==\1", requirement))
