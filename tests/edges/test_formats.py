"""Results saved in each released format open, whole, in this release. Never rewrite these files."""

import json
from pathlib import Path

import pytest

import bayesalt as ba
from bayesalt.edges.writing import to_json

SAVED = sorted(Path(__file__).parent.glob("formats/*/*/result.json"))


def holds(now, then):
    """Whether all that was saved is still there. A later release may say more."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return (
        now == pytest.approx(then, rel=1e-6, abs=1e-9) if isinstance(then, float) else now == then
    )


@pytest.mark.filterwarnings("error::bayesalt.BayesaltWarning")
@pytest.mark.parametrize("index", SAVED, ids=lambda path: "/".join(path.parts[-3:-1]))
def test_a_saved_result_opens_whole(index):
    loaded = ba.load_result(index.parent)
    assert holds(json.loads(to_json(loaded.to_dict())), json.loads(index.read_text())["result"])
