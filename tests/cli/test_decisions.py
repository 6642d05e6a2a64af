"""From a demonstration plan to its verdict, and a forecast, through the command line."""

import json

import pytest

import bayesalt as ba
from bayesalt.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, *capsys.readouterr()


def test_a_forecast_is_printed_and_saved(capsys, tmp_path):
    options = ["--at", 500, "--replications", 100, "--seed", 1, "--json", "--out", tmp_path]
    code, out, _ = run(capsys, "forecast", "qualification", *options)
    rows = json.loads(out)["options"]
    assert (code, [row["name"] for row in rows[:2]]) == (0, ["stop now", "continue"])
    assert rows[0]["further_failures"] == 0 < rows[1]["further_failures"]
    assert ba.load_result(tmp_path).options["chance_met"].tolist() == [
        r["chance_met"] for r in rows
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["forecast", "qualification", "--at", -1], "above 0"),
        (["plan", "qualification", "--compare"], "takes no --compare"),
    ],
)
def test_what_does_not_apply_is_refused(capsys, arguments, words):
    code, out, message = run(capsys, *arguments)
    assert (code, out, words in message) == (2, "", True)
