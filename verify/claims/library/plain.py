"""The estimator of a sampler's plain output."""

import math
from collections.abc import Iterator

import numpy as np

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import coin
from verify.claims.library.comparisons import same_values
from verify.claims.library.runs import ALPHA, calibrated, decided, holds
from verify.evidence.record import Evidence

MU, TAU = coin(0.3, 0.8, 4), coin(0.6, 0.4, 4)
DISTANCE = MU.tv(TAU)
LONG, LEANING = 32, 0.85


@claim(
    "L.15",
    "estimate_plain_tv: coverage and width",
    r"From plain samples, the interval of `estimate_plain_tv` holds $d_{TV}$ with probability "
    r"$1 - \alpha$, and `decide_plain_tv` decides rightly. On a small support, 19 runs in 20 take "
    r"0.8 to 2.6 times Hoeffding's $\ln(2/\alpha)/(2\varepsilon^2)$ samples. On one too large to "
    r"see, it still finds a biased bit.",
    twin={"eps": 0.025},
    note="The twin claims an interval half as wide.",
)
def plain(ctx: Context, eps: float = 0.05) -> Iterator[Evidence]:
    rng, what = ctx.rng(), "two chains of 4 bits"
    sides = ps.PythonOracle(MU.sampler(rng), MU.n), TAU.known()
    samples = math.log(2 / ALPHA) / (2 * eps**2)
    costs = 0.8 * samples, 2.6 * samples
    yield from calibrated(
        ctx, what, lambda key: ps.estimate_plain_tv(key, *sides, 0.05), DISTANCE, eps, costs
    )
    alpha = ctx.alpha()
    yield holds(what, ps.estimate_plain_tv(ctx.key(), *sides, 0.04, alpha), DISTANCE, 0.04, alpha)
    for near, answer in ((DISTANCE - 0.25, "far"), (DISTANCE, "close")):
        alpha = ctx.alpha()
        decision = ps.decide_plain_tv(ctx.key(), *sides, near, near + 0.25, alpha)
        yield decided(what, decision, DISTANCE, near, near + 0.25, answer, alpha)

    # With no noise in the samples, the low end all but reaches the truth, and the high end shows
    # its radius: Hoeffding's, and up to half as much again for holding at all times.
    truth, size = 0.5, 4000
    target = coin(truth, truth, 1).known()
    stuck = ps.PythonOracle(lambda prefix, count: np.zeros((count, 1), int), 1)
    found = ps.estimate_plain_tv(ctx.key(), stuck, target, 0.001, max_samples=size)
    yield holds("a sampler that is stuck", found, truth, 1, 0, least=truth - 0.01)
    hoeffding = math.sqrt(math.log(2 / ALPHA) / (2 * size))
    yield same_values("its radius", {"radius": (found.high - truth, 1.25 * hoeffding)}, 0.2)

    def leaning(prefix: tuple[int, ...], count: int) -> np.ndarray:
        chances = np.where(np.arange(LONG) == 7, LEANING, 0.5)
        return (rng.random((count, LONG)) < chances).astype(int)

    uniform = ps.Masses(
        lambda x: np.full(len(x), -LONG * math.log(2)),
        LONG,
        sample=lambda rng, count: rng.integers(2, size=(count, LONG)),
    )
    alpha, sampler = ctx.alpha(), ps.PythonOracle(leaning, LONG)
    found = ps.estimate_plain_tv(ctx.key(), sampler, uniform, alpha=alpha, max_samples=4000)
    yield holds(f"one biased bit of {LONG}", found, LEANING - 0.5, 1, alpha, least=0.1)
