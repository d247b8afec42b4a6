"""The law of a NumPyro model in rational arithmetic.

NumPyro's own enumeration adds floating-point logarithms, so it cannot show that two probabilities
are equal. But a site's float64 parameter is a rational number. Running the model on every outcome
and multiplying those rationals gives its law with no rounding. Choose dyadic inputs, such as
delta = 1/4, and the model's own arithmetic does not round either.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from prefixsim_jax.checks import is_traced
from verify.models.sites import (
    CountSite,
    Model,
    assignments,
    check_names,
    observations,
    sites_of,
    unexpanded,
    values,
)
from verify.support.compiling import plain_jit
from verify.support.precision import float64_on_cpu

Outcome = Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Law:
    """Every outcome of positive probability, as values by site name, with that probability.

    A scalar site's value is an int, and an array's is a flat tuple.
    """

    sites: Mapping[str, CountSite]
    outcomes: tuple[tuple[Outcome, Fraction], ...]

    def of(self, statistic: Callable[[Outcome], Hashable]) -> dict[Any, Fraction]:
        """The law of a function of the outcome."""
        law: dict[Hashable, Fraction] = defaultdict(Fraction)
        for outcome, mass in self.outcomes:
            law[statistic(outcome)] += mass
        return dict(law)

    def marginal(self, *sites: str) -> dict[tuple[Any, ...], Fraction]:
        """The joint law of some sites."""
        check_names(sites, self.sites)
        return self.of(lambda outcome: tuple(outcome[name] for name in sites))

    def given(self, observed: Mapping[str, Any]) -> "Law":
        """The posterior after seeing some sites' values."""
        seen = {n: values(v[None])[0] for n, v in observations(observed, self.sites).items()}
        kept = [
            (outcome, mass) for outcome, mass in self.outcomes if seen.items() <= outcome.items()
        ]
        if not kept:
            raise ValueError(f"the observation {seen} has probability 0")
        total = sum(mass for _, mass in kept)
        return Law(self.sites, tuple((outcome, mass / total) for outcome, mass in kept))


def exact_law(model: Model) -> Law:
    """The law of a model of Bernoulli and Binomial sites, with at most 2**18 outcomes."""

    def parameters(assignment: dict[str, jax.Array]) -> dict[str, jax.Array]:
        trace = handlers.trace(handlers.substitute(model, assignment)).get_trace()
        laws = {name: unexpanded(trace[name]["fn"]) for name in assignment}
        for name, law in laws.items():
            if is_traced(getattr(law, "total_count", 1)):
                raise ValueError(f"the total_count of site {name!r} must not depend on other sites")
        return {name: jnp.broadcast_to(law.probs, sites[name].shape) for name, law in laws.items()}

    with float64_on_cpu():
        sites = sites_of(model)
        grid = assignments(sites)
        probs = jax.device_get(plain_jit(jax.vmap(parameters))(grid))

    masses, pmf = np.array(Fraction(1)), np.frompyfunc(cache(binomial_pmf), 3, 1)
    for name, site in sites.items():
        if not np.all((probs[name] >= 0) & (probs[name] <= 1)):
            raise ValueError(f"site {name!r} has a probability outside [0, 1]")
        each = pmf(site.trials, probs[name].astype(np.float64), grid[name])
        masses = masses * each.reshape(len(each), -1).prod(axis=1)
    rows = zip(*map(values, grid.values()), strict=True)
    outcomes = (dict(zip(sites, row, strict=True)) for row in rows)
    return Law(sites, tuple((o, mass) for o, mass in zip(outcomes, masses, strict=True) if mass))


def binomial_pmf(trials: int, p: Fraction | float, k: int) -> Fraction:
    return math.comb(trials, k) * Fraction(p) ** k * (1 - Fraction(p)) ** (trials - k)
