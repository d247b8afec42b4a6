"""The estimator of KL divergence."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import Chain
from verify.claims.library.comparisons import same_values
from verify.claims.library.runs import ALPHA, calibrated, holds
from verify.evidence.record import Evidence

MU = Chain(((0.5, 0.2, 0.3), (0.1, 0, 0.9), (0.6, 0.3, 0.1)), 4)
TAU = Chain(((0.4, 0.3, 0.3), (0.6, 0.3, 0.1), (0.2, 0.2, 0.6)), 4)


@claim(
    "L.14",
    "estimate_kl: coverage and width",
    r"The interval of `estimate_kl` holds $D_{KL}$ in bits with probability $1 - \alpha$, and "
    r"`by_position` splits its value by the chain rule. In 19 runs of 20 it takes 0.8 to 2.2 times "
    r"$2 s^2 \ln(2/\alpha)/\varepsilon^2$ paths, where $s^2$ is the variance of a path's KL.",
    twin={"unit": 1.0},
    note="The twin claims nats.",
)
def kl(ctx: Context, unit: float = math.log(2)) -> Iterator[Evidence]:
    mu, tau, what, eps = MU.tokens(), TAU.tokens(), "two chains of 4 tokens", 0.04
    before = np.column_stack([np.zeros(len(MU.strings), int), MU.strings[:, :-1]])
    steps = special.rel_entr(MU.table, TAU.table).sum(1)[before] / unit
    masses, truth = MU.masses.ravel(), MU.kl(TAU) * math.log(2) / unit
    paths = 2 * masses @ (steps.sum(1) - truth) ** 2 * math.log(2 / ALPHA) / eps**2
    run = partial(ps.estimate_kl, mu=mu, tau=tau, eps=eps)
    yield from calibrated(ctx, what, run, truth, eps, (0.8 * paths, 2.2 * paths))

    alpha, most = ctx.alpha(), math.log2((MU.table / TAU.table).max())
    found = run(ctx.key(), alpha=alpha, max_log_ratio=most)
    yield holds(f"{what}, with the log ratio bounded", found, truth, eps, alpha)
    # Each is a mean of over 50,000 values in [0, 2.6]. By Hoeffding, 10% off is beyond e^-90.
    cases = {"by_position": (found.by_position, masses @ steps)}
    yield same_values("the KL at each position", cases, 0.1)
    yield same_values(
        "their sum", {"sum": (np.sum(np.asarray(found.by_position)), found.value)}, 1e-4
    )
