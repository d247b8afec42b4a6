"""The library beside NumPyro: the hard instance, and the bridge."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, product
from typing import Any

import jax
import numpy as np
import numpyro
from jax import Array
from numpyro.contrib.control_flow import scan
from numpyro.distributions import Bernoulli, Categorical
from scipy import stats

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.comparisons import cells, same_chances, same_values
from verify.evidence.record import Evidence
from verify.models.comparisons import law_of
from verify.models.hard_instance import d_no

DELTA, R = Fraction(1, 4), Fraction(1, 2)
CHANCES = np.array([0.1, 0.2, 0.3, 0.4])


@claim(
    "L.5",
    "RandomSigns is the hard instance",
    r"The signs of `RandomSigns`, and an $x$ drawn with the same key at $-r$, have the joint law "
    r"of the NumPyro model of $D_{no}$. Each marginal is $(1 + s_w \delta)/2$.",
    twin={"r": Fraction(7, 16)},
)
def signs(ctx: Context, r: Fraction = R) -> Iterator[Evidence]:
    runs, strings = ctx.size(2**17, 2**20), np.array([[0, 1], [1, 1]], np.int32)

    def instance(key: Array, path: Array) -> tuple[Array, ...]:
        mu, tilted = (ps.RandomSigns(key, 2, float(bias)) for bias in (DELTA, -R))
        return mu.signs(strings), mu.log_prob(strings), tilted.sample(path)

    draw = jax.jit(lambda key: jax.vmap(instance)(*jax.random.split(key, (2, runs))))
    s, log_masses, x = jax.device_get(draw(ctx.key()))
    sites = np.column_stack([s[:, 0] > 0, s[:, 1, 1] > 0, x])
    law, model = np.zeros((2,) * 5), law_of(d_no, 2, DELTA, r)
    for outcome, mass in model.marginal("s_", "s_0", "s_1", "x_1", "x_2").items():
        law[outcome] = mass
    events = cells("three signs and two bits", sites @ 2 ** np.arange(5)[::-1], law)
    # Single cells are too small to show a slight tilt of the bits.
    for i, j in combinations(range(5), 2):
        agree = int((sites[:, i] == sites[:, j]).sum())
        events[f"sites {i} and {j} agree"] = agree, runs, float(np.trace(law, 0, i, j).sum())
    yield same_chances(f"{runs:,} instances at n = 2", events, ctx.alpha())
    masses = ((1 + (2 * strings - 1) * s * float(DELTA)) / 2).prod(-1)
    yield same_values(
        "the masses that the signs give", {"masses": (np.exp(log_masses), masses)}, 1e-4
    )


def _four_values() -> None:
    numpyro.sample("a", Categorical(CHANCES))


@claim(
    "L.6",
    "A batch as long as a string changes nothing",
    r"Compiled, at batch sizes up to $n$, `from_numpyro` of one categorical site has that site's "
    r"masses, and `IntervalTree` gives each prefix its interval.",
    twin={"size": 9},
    note="XLA has miscompiled a segment sum where the batch size equals n. The twin claims the "
    "interval that this gave.",
)
def batches(ctx: Context, size: int = 16) -> Evidence:
    mu, tree = ps.from_numpyro(_four_values), ps.IntervalTree(16)
    cases: dict[str, tuple[Any, Any]] = {"a site's masses": (ps.masses(mu), CHANCES)}
    condition = jax.jit(jax.vmap(tree.condition, (0, None)))
    for batch, length in product((2, tree.n), (0, 2, tree.n)):
        leaves = np.array([11, 6, 0, 15][:batch])
        prefixes = (leaves[:, None] >> np.arange(tree.n)[::-1] & 1).astype(np.int32)
        width = size >> length
        low = leaves // (16 >> length) * width + 1
        name = f"{batch} prefixes of length {length}"
        cases[name] = jax.device_get(condition(prefixes, length)), (low, low + width - 1)
    return same_values("masses and intervals", cases, 1e-5)


def _scanned(drives: Any, gain: Any) -> None:
    def step(last: Array, drive: Array) -> tuple[Array, Array]:
        bit = numpyro.sample("bits", Bernoulli(drive + gain * last))
        return bit, 1 - bit

    _, flipped = scan(step, 0, drives, reverse=True)
    numpyro.sample("echo", Bernoulli(0.125 + 0.5 * flipped[0]))


@claim(
    "L.20",
    "A scanned NumPyro model keeps its law",
    r"`from_numpyro` of a model that scans backwards, with a constant, a carry, inputs and "
    r"outputs, gives each string the product of its sites' chances.",
    twin={"backwards": False},
    note="This reads JAX's traced programs, whose form changes between versions of JAX.",
)
def scanned(ctx: Context, backwards: bool = True) -> Evidence:
    drives, gain = np.array([0.125, 0.25, 0.5]), 0.375
    mu = ps.from_numpyro(_scanned, drives, jax.numpy.asarray(gain))
    *bits, echo = values = np.indices([2] * 4).reshape(4, -1)
    masses, last = stats.bernoulli.pmf(echo, 0.125 + 0.5 * (1 - bits[0])), 0 * echo
    for t in range(3)[:: -1 if backwards else 1]:
        masses, last = masses * stats.bernoulli.pmf(bits[t], drives[t] + gain * last), bits[t]
    score = jax.jit(lambda mu, sites: mu.log_prob(mu.encode(sites)))
    found = np.exp(score(mu, {"bits": values[:3].T, "echo": echo}))
    return same_values("masses", {"16 strings": (found, masses)}, 1e-5)
