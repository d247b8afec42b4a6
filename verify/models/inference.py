"""Posteriors by NumPyro's own inference, in float64. JAX's global settings are left alone.

NumPyro moves probabilities of 0 and 1 slightly inwards, so to it no observation is impossible.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.contrib.funsor import config_enumerate, enum, infer_discrete, log_density
from numpyro.infer import Predictive
from scipy.special import softmax

from verify.models.parameters import check_count
from verify.models.sites import (
    CountSite,
    Model,
    Value,
    assignments,
    check_names,
    observations,
    sites_of,
    values,
)
from verify.support.precision import float64_on_cpu

# funsor has 25 axes to give to plates and enumerated sites.
_MAX_AXES = 24


def enumerate_posterior(
    model: Model, sites: Sequence[str], given: Mapping[str, Any] | None = None
) -> dict[tuple[Value, ...], float]:
    """The joint posterior of `sites`, with every other site summed out by funsor.

    It has no sampling error, only rounding. Keys are as in `Law.marginal`.
    """
    with float64_on_cpu():
        known = sites_of(model)
        check_names(sites, known)
        data = observations(given or {}, known)
        if not sites or data.keys() & set(sites):
            raise ValueError("ask for one or more sites, none of them observed")
        axis = _free_axis(known, [*sites, *data])

        def log_joint(assignment: dict[str, jax.Array]) -> jax.Array:
            fixed = handlers.condition(model, {**data, **assignment})
            return log_density(enum(config_enumerate(fixed), axis), (), {}, {})[0]

        grid = assignments({name: known[name] for name in sites})
        logs = np.asarray(jax.jit(jax.vmap(log_joint))(grid))
    rows = zip(*(values(grid[name]) for name in sites), strict=True)
    return dict(zip(rows, softmax(logs).tolist(), strict=True))


def sample_posterior(
    key: jax.Array, model: Model, given: Mapping[str, Any], draws: int
) -> dict[str, np.ndarray]:
    """Independent posterior draws of every unobserved site by `infer_discrete`: (draws, ...).

    The cost is linear in the size of a plate, so it suits long sequences of coins.
    """
    check_count("draws", draws, 1)
    with float64_on_cpu():
        known = sites_of(model)
        data = observations(given, known)
        fixed = config_enumerate(handlers.condition(model, data))
        axis = _free_axis(known, list(data))

        def draw(key: jax.Array) -> dict[str, jax.Array]:
            trace = handlers.trace(infer_discrete(fixed, axis, rng_key=key)).get_trace()
            return {name: trace[name]["value"] for name in known if name not in data}

        return jax.device_get(jax.jit(jax.vmap(draw))(jax.random.split(key, draws)))


def sample_by_rejection(
    key: jax.Array, model: Model, given: Mapping[str, Any], attempts: int
) -> dict[str, np.ndarray]:
    """Those of `attempts` runs of `Predictive` that agree with `given`: (accepted, ...).

    They are independent posterior draws. It suits models with too many sites for funsor.
    """
    check_count("attempts", attempts, 2)
    with float64_on_cpu():
        data = observations(given, sites_of(model))
        runs = jax.device_get(Predictive(model, num_samples=attempts, parallel=True)(key))
    agree = np.ones(attempts, bool)
    for name, value in data.items():
        agree &= (runs[name] == value).reshape(attempts, -1).all(axis=1)
    return {name: run[agree] for name, run in runs.items() if name not in data}


def _free_axis(sites: Mapping[str, CountSite], fixed: Sequence[str]) -> int:
    """The first axis to the left of all plates, from which enumeration may take its own."""
    plates, free = max(len(site.shape) for site in sites.values()), len(sites) - len(fixed)
    if plates + free > _MAX_AXES:
        raise ValueError(
            f"{free} sites are too many for funsor to sum out; use sample_by_rejection"
        )
    return -1 - plates
