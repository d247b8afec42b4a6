"""The estimators of total variation distance. The claims on sampled sides share one program."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import Chain, coin
from verify.claims.library.comparisons import same_values
from verify.claims.library.runs import ALPHA, calibrated, decided, holds
from verify.evidence.record import Evidence

MU, TAU = coin(0.3, 0.8, 6), coin(0.6, 0.4, 6)
DISTANCE = MU.tv(TAU)
TOKENS = (
    Chain(((0.1, 0.8, 0.1), (0.1, 0, 0.9), (0.6, 0.3, 0.1)), 2),
    Chain(((0.2, 0.5, 0.3), (0.4, 0.3, 0.3), (0.2, 0.2, 0.6)), 2),
)
# No formula gives the multilevel method's cost. This is its median on MU and TAU at eps = 0.05.
SAMPLES = 890_000


def _hidden() -> tuple[ps.Oracle, ps.Oracle]:
    return ps.BinomialOracle(MU.bits()), ps.BinomialOracle(TAU.bits())


@claim(
    "L.9",
    "estimate_tv from samples: coverage and width",
    r"From samples alone, the interval of `estimate_tv` holds $d_{TV}$ with probability "
    r"$1 - \alpha$, and lies within $\varepsilon$ of its value. On a fixed pair, 19 runs in 20 "
    r"end with a width over $1.4\varepsilon$, within a factor of 2.2 of the recorded cost.",
    twin={"eps": 0.1},
    note="The twin claims an interval twice as wide.",
)
def sampled(ctx: Context, eps: float = 0.05) -> Iterator[Evidence]:
    mu, tau = _hidden()
    what, costs = "two chains of 6 bits", (SAMPLES / 2.2, SAMPLES * 2.2)
    yield from calibrated(ctx, what, lambda key: ps.estimate_tv(key, mu, tau), DISTANCE, eps, costs)
    for name, other, truth, radius, method in (
        (what, tau, DISTANCE, ctx.size(0.025, 0.005), "auto"),
        ("a chain and itself", mu, 0, 0.05, "auto"),
        ("the single-level method", tau, DISTANCE, 0.06, "single"),
    ):
        alpha = ctx.alpha()
        found = ps.estimate_tv(ctx.key(), mu, other, radius, alpha, method=method)  # type: ignore[arg-type]
        yield holds(name, found, truth, radius, alpha)
    # Hoeffding's width is known in advance, and the sizes are the least that reach it.
    yield same_values(
        "the single-level width", {"width": (found.high - found.low, 2 * radius)}, 0.01
    )


@claim(
    "L.10",
    "estimate_tv from known masses: coverage and width",
    r"With both masses known, the interval holds $d_{TV}$ with probability $1 - \alpha$. In 19 "
    r"runs of 20 it takes 0.6 to 1.7 times $2\sigma^2 \ln(2/\alpha)/\varepsilon^2$ paths, where "
    r"$\sigma^2$ is the variance of $\min(1, \tau(x)/\mu(x))$.",
    twin={"factor": 4},
    note="The twin claims the cost of an interval half as wide.",
)
def known(ctx: Context, factor: float = 1) -> Iterator[Evidence]:
    mu, tau, eps = MU.bits(), TAU.bits(), 0.01
    variance = (MU.masses * (np.minimum(1, TAU.masses / MU.masses) - (1 - DISTANCE)) ** 2).sum()
    paths = factor * 2 * variance * math.log(2 / ALPHA) / eps**2
    what, costs = "two chains of 6 bits", (0.6 * paths, 1.7 * paths)
    run = partial(ps.estimate_tv, mu=mu, tau=tau, eps=eps)
    yield from calibrated(ctx, what, run, DISTANCE, eps, costs)
    alpha = ctx.alpha()
    yield holds(what, run(ctx.key(), alpha=alpha), DISTANCE, eps, alpha)


@claim(
    "L.11",
    "decide_tv decides rightly",
    r"`decide_tv` calls a distance of at most `near` close, and one of at least `far` far, "
    r"except with probability $\alpha$.",
    twin={"shift": 0.14},
    note="The twin moves both thresholds past the distance.",
)
def decisions(ctx: Context, shift: float = 0) -> Iterator[Evidence]:
    for near, answer in ((DISTANCE - 0.14 + shift, "far"), (DISTANCE - shift, "close")):
        alpha, far = ctx.alpha(), near + 0.14
        found = ps.decide_tv(ctx.key(), *_hidden(), near, far, alpha)
        yield decided("two chains of 6 bits", found, DISTANCE, near, far, answer, alpha)


@claim(
    "L.12",
    "estimate_tv over tokens, from samples or noisy probabilities",
    r"The interval of `estimate_tv` holds $d_{TV}$ with probability $1 - \alpha$ if one side is a "
    r"Python sampler of tokens, or gives next-token probabilities that are right only on average.",
    twin={"shift": 0.4},
)
def tokens(ctx: Context, shift: float = 0) -> Iterator[Evidence]:
    (mu, tau), rng, eps = TOKENS, ctx.rng(), ctx.size(0.18, 0.04)

    def noisy(prefix: tuple[int, ...], count: int) -> np.ndarray:
        return (mu.after(prefix) + rng.multinomial(1, mu.after(prefix), count)) / 2

    oracles = {
        "samples": ps.PythonOracle(mu.sampler(rng), mu.n, 3),
        "noisy probabilities": ps.PythonNoisyOracle(noisy, mu.n, 3, seed=int(rng.integers(2**62))),
    }
    for name, oracle in oracles.items():
        # Most faults make a distribution look far from itself, while a far one stays far.
        for other, against in ((tau, "another chain"), (mu, "their own chain")):
            alpha, before = ctx.alpha(), oracle.samples
            found = ps.estimate_tv(ctx.key(), oracle, other.known(), eps, alpha)
            yield holds(f"{name} against {against}", found, mu.tv(other) + shift, eps, alpha)
        yield same_values(
            f"the cost of {name}", {"samples": (found.samples, oracle.samples - before)}
        )
