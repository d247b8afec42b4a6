"""`kl`, `tv` and `masses`, by each of their routes, against sums over all strings in float64."""

import math
from typing import Any

import jax
import numpy as np
from scipy import special, stats

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import coin
from verify.claims.library.comparisons import same_values
from verify.evidence.record import Evidence

LONG = 40


@claim(
    "L.4",
    "The exact divergences are exact",
    r"`kl` gives $D_{KL}$ in bits and `tv` gives $d_{TV}$, by enumeration and by each closed "
    r"form, up to rounding.",
    twin={"unit": 1.0},
    note="The twin claims nats.",
)
def divergences(ctx: Context, unit: float = math.log(2)) -> Evidence:
    mu, tau, stuck = coin(0.25, 0.625, 3), coin(0.5, 0.125, 3), coin(0.25, 1, 3)
    p = np.array([0.25, 0.5 + 2**-10, 0, 2**-20, 0.875])
    q = np.array([0.625, 0.5, 0.25, 2**-30, 0.75])

    # One program, with its inputs as arguments so that the device computes it.
    @jax.jit
    def routes(chains: list[ps.MarkovChain], tree: ps.MarginalTree, p: Any, q: Any) -> Any:
        first, second, third = chains
        long = [ps.Product(jax.numpy.full(LONG, chance)) for chance in (p[0], q[0])]
        return {
            "masses": ps.masses(first),
            "kl of chains": ps.kl(first, second),
            "kl where the second has no mass": ps.kl(first, third),
            "kl by enumeration": ps.kl(first, tree),
            "tv by enumeration": ps.tv(first, tree),
            "tv of long products": ps.tv(*long),
            "bernoulli_kl": ps.bernoulli_kl(p, q),
        }

    tree = ps.MarginalTree(tau.table[[0, 0, 1, 0, 1, 0, 1], 1])
    found = jax.device_get(routes([each.bits() for each in (mu, tau, stuck)], tree, p, q))
    kl = mu.kl(tau) * math.log(2) / unit
    ones = stats.binom.pmf(np.arange(LONG + 1), LONG, [[p[0]], [q[0]]])
    exact = {
        "masses": mu.masses.ravel(),
        "kl of chains": kl,
        "kl where the second has no mass": mu.kl(stuck),
        "kl by enumeration": kl,
        "tv by enumeration": mu.tv(tau),
        "tv of long products": np.abs(ones[0] - ones[1]).sum() / 2,
        "bernoulli_kl": (special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)) / unit,
    }
    return same_values("each route", {name: (found[name], exact[name]) for name in exact}, 1e-4)
