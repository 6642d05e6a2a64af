"""NUTS by nutpie, on a private PyMC model that is compiled once for each structure."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesalt.inference.diagnostics import R_HAT_LIMIT, chain_health
from bayesalt.inference.posterior import Posterior
from bayesalt.inference.pymc_compat import arrays_of, nutpie, pm, pt, quiet
from bayesalt.inference.whitening import Whitening
from bayesalt.models.term import Term
from bayesalt.vocabulary.families import NUMPY
from bayesalt.vocabulary.spec import Array

CHAINS = 4
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"target_accept": 0.9, "tune": 300},
    {"target_accept": 0.98, "tune": 500},
    {"target_accept": 0.998, "tune": 800},
)
_MOST_THINNING = 9
_STATS = ("energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept")
# The names under which PyMC's own sampler reports them, and ArviZ looks for them.
_RENAMED = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_KEPT_MODELS = 32

_compiled: dict[Hashable, Any] = {}


class Chains(NamedTuple):
    """Draws `thetas` (chains, draws, k), and the sampler's `stats`, each (chains, draws)."""

    thetas: Array
    stats: dict[str, Array]
    health: dict[str, float]


def _part(name: str) -> str:
    return name.partition("_")[0]


def _packed(term: Term, numbers: Mapping[str, Array]) -> dict[str, Array]:
    """Everything in a few arrays, for nutpie's time to compile grows fast with their number.

    A term's arrays are named for their part, as in `seen_count`, and a part has one shape.
    """
    parts: dict[str, list[Array]] = {}
    for name, values in term.arrays.items():
        parts.setdefault(_part(name), []).append(values)
    packed = {part: np.array(columns, dtype=float) for part, columns in parts.items()}
    lines = [line for values in numbers.values() for line in np.atleast_2d(values)]
    packed["numbers"] = np.zeros((len(lines), max(map(len, lines))))
    for place, line in enumerate(lines):
        packed["numbers"][place, : len(line)] = line
    return packed


def _compile(term: Term, whitening: Whitening, numbers: Mapping[str, Array]) -> Any:
    with pm.Model(check_bounds=False) as model:
        arrays = _packed(term, numbers)
        # Only the number of rows changes later. A stated shape spares checks that compile slowly.
        constants = arrays.pop("numbers")
        table = pm.Data("numbers", constants, shape=constants.shape)
        packed = {
            name: pm.Data(name, values, shape=(len(values), *[None] * (values.ndim - 1)))
            for name, values in arrays.items()
        }
        known, start = {}, 0
        for name, values in numbers.items():
            stop = start + len(np.atleast_2d(values))
            lines = start if values.ndim == 1 else slice(start, stop)
            known[name], start = table[lines, : values.shape[-1]], stop
        rows: dict[str, Any] = {}
        for name, values in term.arrays.items():
            place = sum(_part(other) == _part(name) for other in rows)
            rows[name] = packed[_part(name)][place].astype(values.dtype.name)
        u = pm.Flat("u", shape=len(whitening.axes) + whitening.batches)
        density, theta, effects = whitening.density(known, u, pt)
        pm.Potential("density", density + term.total(rows, theta, effects))
    return nutpie.compile_pymc_model(model, jitter_rvs=set())


def _sampler(posterior: Posterior, whitening: Whitening, numbers: Mapping[str, Array]) -> Any:
    """The compiled model of this structure, fed with these data and priors."""
    term = posterior.likelihood.term()
    key = (term.key, whitening)
    compiled = _compiled.pop(key, None) or _compile(term, whitening, numbers)
    _compiled[key] = compiled
    if len(_compiled) > _KEPT_MODELS:
        del _compiled[next(iter(_compiled))]
    return dataclasses.replace(
        compiled.with_data(**_packed(term, numbers)),
        initial_point_func=lambda seed: np.random.default_rng(seed).uniform(-1, 1, compiled.n_dim),
    )


def sample_nuts(posterior: Posterior, rng: np.random.Generator, *, draws: int) -> Chains:
    """Four chains with `draws` in all.

    While any diverges they run again with smaller steps, and if they mix slowly they run longer
    and are thinned. A divergence that thinning skips counts against the draw that is kept.
    """
    whitening = Whitening.of(posterior)
    numbers = whitening.numbers(posterior)
    length, wanted = -(-draws // CHAINS), min(draws / 4, 1000)
    attempt, thin = 0, 1
    with quiet():
        sampler = _sampler(posterior, whitening, numbers)
        while True:
            trace = nutpie.sample(
                sampler,
                draws=length * thin,
                chains=CHAINS,
                seed=int(rng.integers(2**63)),
                progress_bar=False,
                save_warmup=False,
                **_ATTEMPTS[attempt],
            )
            stats = arrays_of(trace, "sample_stats")
            diverging = stats["diverging"].reshape(CHAINS, length, thin).any(axis=2)
            if diverging.any() and attempt + 1 < len(_ATTEMPTS):
                attempt += 1
                continue
            u = arrays_of(trace, "posterior")["u"][:, ::thin, : len(whitening.axes)]
            thetas = posterior.prior.thetas(whitening.coordinates(numbers, u, NUMPY)[0])
            health = chain_health(thetas[..., posterior.likelihood.model.free], diverging)
            settled = health["min_ess"] >= wanted and health["max_r_hat"] <= R_HAT_LIMIT
            if settled or thin >= _MOST_THINNING or diverging.any():
                break
            thin *= 3
    kept = {_RENAMED.get(name, name): stats[name][:, ::thin] for name in _STATS}
    return Chains(thetas, kept | {"diverging": diverging}, health)
