"""Distributions over tokens, and their simulations."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy import stats

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import Chain
from verify.claims.library.comparisons import binomials, cells, same_chances, same_values
from verify.evidence.record import Evidence

# Past 64 tokens, a draw first picks a block of them.
VOCABULARY, END = 70, 66
SMALL = Chain(((0.5, 0.2, 0.3), (0.1, 0, 0.9), (0.6, 0.3, 0.1)), 2)
# Its first token is certain, so a string's mass shows one count.
FORCED = Chain(((0, 1, 0), (0.5, 0.2, 0.3), (0, 0, 1)), 2)


@claim(
    "L.7",
    "A TokenModel is the softmax of its logits",
    r"`TokenModel` scores and draws each string with the product of its tokens' softmax chances. "
    r"Only the end token follows the end token.",
    twin={"temperature": 1.1},
)
def token_model(ctx: Context, temperature: float = 1) -> Iterator[Evidence]:
    runs, ids = ctx.size(2**16, 2**19), np.arange(VOCABULARY)
    weights = 1 / (1 + (ids[:, None] * 9 + 69 - ids) % VOCABULARY) ** 1.5 * (ids != 5)
    model = Chain((weights / weights.sum(1, keepdims=True)).tolist(), 2).tokens(END)
    weights **= 1 / temperature
    weights[END] = ids == END
    law = Chain((weights / weights.sum(1, keepdims=True)).tolist(), 2)

    @jax.jit
    def use(key: Array, model: ps.TokenModel, strings: Array) -> Any:
        return *model.sample_and_log_prob(key, runs), model.log_prob(strings)

    x, drawn, scored = jax.device_get(use(ctx.key(), model, law.strings))
    events = cells("the string", x @ [VOCABULARY, 1], law.masses)
    events |= cells("the first token", x[:, 0], law.masses.sum(1))
    yield same_chances(f"{runs:,} strings of 2 tokens from {VOCABULARY}", events, ctx.alpha())
    cases = {
        "log_prob": (np.exp(scored), law.masses.ravel()),
        "sample_and_log_prob": (np.exp(drawn), law.masses[tuple(x.T)]),
    }
    yield same_values("masses", cases, 1e-4)


@claim(
    "L.8",
    "A simulation over tokens counts a multinomial at each node",
    r"Over $V$ tokens, `simulate` takes $m = \lceil n(V - 1)/\delta \rceil$ samples at each node, "
    r"independently, and draws a token with its share of them.",
    twin={"m": 5},
)
def token_simulation(ctx: Context, m: int = 4) -> Evidence:
    runs, delta = ctx.size(2**15, 2**19), 1.0

    @jax.jit
    def draw(key: Array, model: ps.TokenModel, m: Array) -> Any:
        def one(keys: tuple[Array, Array]) -> tuple[Array, Array]:
            return ps.simulate(keys[0], model, m=m).sample_and_log_prob(keys[1])

        # The kernel has a way of its own for small batches, which L.1 does not reach.
        return jax.lax.map(one, tuple(jax.random.split(key, (2, runs))), batch_size=64)

    taken = ps.simulate(ctx.key(), SMALL.tokens(), delta).m
    x, log_masses = jax.device_get(draw(ctx.key(), SMALL.tokens(), taken))
    # A token with count k is drawn with chance k/m, and the string's mass is k·k'/m².
    k = np.arange(m + 1)
    drawn = stats.binom.pmf(k, m, SMALL.table[..., None]) * k / m
    law = np.zeros((*SMALL.masses.shape, m * m + 1))
    for first, second in np.ndindex(m + 1, m + 1):
        law[..., first * second] += drawn[0, :, first, None] * drawn[..., second]
    counts = np.exp(log_masses + 2 * math.log(m))
    whole = (np.abs(counts - counts.round()) < 1e-3) & (counts < m * m + 1)
    outcomes = np.where(whole, x @ [3, 1] * (m * m + 1) + counts.round(), -1).astype(int)
    events = cells("the string, and m² times its mass", outcomes, law)
    for size in 301, 2**31 - 1:
        x, log_masses = jax.device_get(draw(ctx.key(), FORCED.tokens(), size))
        events |= cells(f"at m = {size}, the string", x @ [3, 1], FORCED.masses)
        # The token drawn is one of the m samples, and the others are independent of it.
        others = np.round(np.exp(np.float64(log_masses)) * size) - 1
        for token, p in enumerate(FORCED.table[1]):
            name = f"at m = {size}, the other samples of token {token}"
            events |= binomials(name, others[x[:, 1] == token], size - 1, p, rounding=4e-6)
    return same_chances(
        f"one draw from each of {runs:,} simulations at 3 sizes", events, ctx.alpha()
    )
