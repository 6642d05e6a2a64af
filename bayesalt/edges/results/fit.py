"""A saved fit: the study and its data, the estimates, and the posterior as netCDF."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from bayesalt.edges.study import Study, study_files
from bayesalt.inference.analysis import Analysis, Settings
from bayesalt.inference.fit import Fit, bind, rows_of
from bayesalt.inference.mle import RESAMPLES, MleFit
from bayesalt.vocabulary.text import to_csv

_NUMBERS = ("estimate", "se", "lower", "upper")


def whole(result: Analysis | Fit, title: str, time_unit: str) -> Analysis:
    """The result as an analysis, under these labels where they are given."""
    result = _as_analysis(result) if isinstance(result, Fit) else result
    return replace(result, title=title or result.title, time_unit=time_unit or result.time_unit)


def _as_analysis(fit: Any) -> Analysis:
    """A single fit as an analysis by its one method."""
    name = fit.default_method
    mle, bayes = (fit, None) if isinstance(fit, MleFit) else (None, fit)
    settings = Settings(
        [name],
        0.95,
        getattr(fit, "resamples", RESAMPLES),
        getattr(fit, "sampler", "nuts"),
        None,
        fit.seed,
        [],
    )
    method = fit._method(name)
    rows = rows_of(method, name, fit.model.reported(), settings.level)
    warnings = list(dict.fromkeys([*fit.warnings, *method.warnings]))
    priors = bayes.prior.stated if bayes else {}
    return Analysis(
        fit.likelihood,
        settings,
        priors,
        mle,
        bayes,
        rows,
        warnings,
        [],
        time_unit=fit.data.time_unit or "",
    )


def study_of(result: Analysis) -> Study:
    return Study(
        result.likelihood.stated,
        data=result.data,
        test=result.test,
        priors=result.priors,
        quantities=result.settings.quantities,
        title=result.title,
        time_unit=result.time_unit,
    )


def contents(result: Analysis, study: Study) -> tuple[dict[str, Any], dict[str, str | bytes]]:
    files = study_files(study) | {"estimates.csv": to_csv(result.estimates)}
    if result.bayes is not None:
        with tempfile.TemporaryDirectory() as folder:
            result.bayes.datatree.to_netcdf(Path(folder) / "posterior.nc", engine="h5netcdf")
            files["posterior.nc"] = (Path(folder) / "posterior.nc").read_bytes()
    record = {
        "settings": asdict(result.settings),
        # As text, which unlike JSON keeps an infinite bound apart from a missing one.
        "rows": [row | {key: repr(float(row[key])) for key in _NUMBERS} for row in result.rows],
        "warnings": result.warnings,
        "notes": result.notes,
        "source": result.data.source,
        "mle": result.mle is not None,
        "bayes": result.bayes is not None,
    }
    return record, files


def restore(folder: Path, record: dict[str, Any], study: Study) -> Analysis:
    assert study.data is not None
    likelihood = bind(study.model, replace(study.data, source=str(record["source"])), study.test)
    settings, mle, bayes = Settings(**record["settings"]), None, None
    if record["mle"]:
        mle = MleFit(likelihood, likelihood.maximise(), settings.resamples, settings.seed)
    if record["bayes"]:
        import xarray as xr

        from bayesalt.inference.bayes import BayesFit

        with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
            bayes = BayesFit.restore(likelihood, study.priors, tree.load())
    rows = [row | {key: float(row[key]) for key in _NUMBERS} for row in record["rows"]]
    return Analysis(
        likelihood,
        settings,
        study.priors,
        mle,
        bayes,
        rows,
        record["warnings"],
        record["notes"],
        study.title,
        study.time_unit,
    )
