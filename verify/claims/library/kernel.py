"""The binomial kernel, on the present device."""

import jax
import numpy as np
from scipy import stats

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.comparisons import SCORES, Events, same_chances
from verify.evidence.record import Evidence

# Inversion serves a mean below 10, rejection the others, and p above 1/2 is mirrored.
REGIMES = (
    (1, 0.3),
    (9, 0.5),
    (39, 0.25),
    (10**9, 3e-9),
    (1000, 0.995),
    (20, 0.5),
    (41, 0.25),
    (6400, 0.3),
    (500, 0.9),
    (10**8, 2e-7),
    (2**31 - 1, 0.4),
    (0, 0.3),
    (7, 0.0),
    (7, 1.0),
)


@claim(
    "L.1",
    "The kernel draws from the binomial law",
    r"In each regime of $m$ and $p$, `binomial` draws from $\mathrm{Bin}(m, p)$, and neighbouring "
    r"lanes are independent.",
    twin={"scale": 0.99},
    note="The twin claims a p that is 1% lower.",
)
def kernel(ctx: Context, scale: float = 1) -> Evidence:
    trials, chances = zip(*REGIMES, strict=True)
    m, p = np.array(trials, np.int32), np.array(chances, np.float32)
    pairs = ctx.size(2**17, 2**20)
    # The regimes share each batch, as they do along a path.
    shape = pairs, len(REGIMES), 2
    draw = jax.jit(lambda key, m, p: ps.binomial(key, m, jax.numpy.broadcast_to(p, shape)))
    draws = np.asarray(draw(ctx.key(), m[:, None], p[:, None])).transpose(1, 2, 0)
    events: Events = {}
    for regime, size, chance, drawn in zip(REGIMES, m, p, draws, strict=True):
        law, ordered = stats.binom(int(size), scale * float(chance)), np.sort(drawn, axis=None)
        cuts = np.unique([-1, *law.ppf(stats.norm.cdf(SCORES)), size]).astype(ordered.dtype)
        for k, below in zip(cuts, ordered.searchsorted(cuts, "right"), strict=True):
            events[f"Bin{regime} ≤ {k}"] = int(below), 2 * pairs, law.cdf(k)
        k = law.ppf(0.4)
        both = int((drawn <= k).all(0).sum())
        events[f"two of Bin{regime} ≤ {k:.0f}"] = both, pairs, law.cdf(k) ** 2
    what = f"{2 * pairs:,} draws in each of {len(REGIMES)} regimes"
    return same_chances(what, events, ctx.alpha())
