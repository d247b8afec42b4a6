"""The counts that the JAX oracles and their simulations return, from m = 1 to the largest m."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import prefixsim_jax as ps
from verify.checking.claim import claim
from verify.checking.runner import Context
from verify.claims.library.chains import Chain, coin
from verify.claims.library.comparisons import Events, binomials, same_chances
from verify.evidence.record import Evidence
from verify.support.compiling import plain_jit
from verify.support.precision import float64_on_cpu

# Each string begins with a 1, so that a simulation always reaches the node that is asked about.
BITS = coin(1, 0.8125, 2)
TOKENS = Chain(((0, 1, 0, 0), (0.15, 1e-7, 0.8 - 1e-7, 0.05), (0, 0, 0, 1), (0, 0, 0, 1)), 2)
# The elements 1 to 3 have the codes 00 to 10, and the pairs (0, 0) to (1, 1) have 00 to 11.
INTERVAL, SUBCUBE = np.array([0.1, 0.4, 0.5]), np.array([[0.3, 0.2], [0.125, 0.375]])

SIZES = 1, 6, 301, 6400, 10**6, 2**31 - 1
DOUBLE_SIZES = 6, 6400, 2**53
# Samples that are really drawn go in tiles of 32 and 1,024, and in rounds of at most 2**16.
DRAWN_SIZES = 1, 45, 1061, 2**16 + 2**10 + 37


class CountRoute(NamedTuple):
    """`route(key, m, token)` is that token's count in m samples, and `law` has each one's chance.

    One run gives the kernel `lanes` draws at a time.
    """

    route: Callable[[Array, Array, Array], Array]
    law: np.ndarray
    lanes: int = 1


def _under(source: Any, bit: int) -> tuple[Any, Array]:
    """The state and depth after one bit."""
    return source.advance(source.start(), jnp.int32(0), jnp.int32(bit)), jnp.int32(1)


def _hits(oracle: ps.Oracle, law: np.ndarray, bit: int = 1) -> CountRoute:
    return CountRoute(lambda key, m, token: oracle.hits(key, *_under(oracle, bit), token, m), law)


def _shares(make: Callable[..., Any], source: Any, law: np.ndarray, lanes: int = 1) -> CountRoute:
    def route(key: Array, m: Array, token: Array) -> Array:
        mu = make(key, source, m=m)
        return jnp.round(jnp.exp(mu.node(*_under(mu, 1)).log_chance(token)) * m.astype(float))

    return CountRoute(route, law, lanes)


def _known() -> dict[str, CountRoute]:
    cases = {}
    for kind, mu, law, lanes in (
        ("bits", BITS.bits(), BITS.table[1], 2),
        ("tokens", TOKENS.tokens(), TOKENS.table[1], 8),
    ):
        cases[f"BinomialOracle of {kind}"] = _hits(ps.BinomialOracle(mu), law)
        cases[f"simulate of {kind}"] = _shares(ps.simulate, mu, law)
        cases[f"learn of {kind}"] = _shares(ps.learn, mu, law, lanes)
    return cases


def _events(
    ctx: Context, cases: Mapping[str, CountRoute], runs: Mapping[int, int], width: int, scale: float
) -> Events:
    """Run each case `runs[m]` times at each m, with the tokens in turn, `width` lanes at a time.

    It is one program, with m as data. XLA compiles once what cases of one width have in common.
    """
    sizes = np.repeat(list(runs), list(runs.values()))
    # Batches then mix sizes, and none is left over to compile apart.
    sizes = np.pad(sizes, (1, -(len(sizes) + 1) % width), constant_values=1)
    tokens = {name: np.int32(np.arange(len(sizes)) % len(cases[name].law)) for name in cases}

    def ask(key: Array, sizes: Array, tokens: dict[str, Array]) -> dict[str, Array]:
        keys = jax.random.split(key, len(sizes))
        return {
            name: jax.lax.map(
                lambda run, route=route: route(*run),
                (keys, sizes, tokens[name]),
                batch_size=width // lanes,
            )
            for name, (route, _, lanes) in cases.items()
        }

    rounding = 32 * float(jnp.finfo(jnp.result_type(float)).eps)
    events: Events = {}
    jit: Any = ctx.size(plain_jit, jax.jit)
    for name, counts in jax.device_get(jit(ask)(ctx.key(), sizes, tokens)).items():
        for m, (token, p) in product(runs, enumerate(cases[name].law)):
            found = counts[(sizes == m) & (tokens[name] == token)].astype(float)
            chance = p * scale if m == max(runs) else p
            events |= binomials(f"{name}, m = {m}, token {token}", found, m, chance, rounding)
    return events


def _chosen(ctx: Context, cases: Mapping[str, CountRoute], *quick: str) -> dict[str, CountRoute]:
    """Compiling is nearly all the cost, so the quick profile takes each way of counting once.

    `learn` goes through `simulate`, and L.8 has `simulate` itself over tokens.
    """
    return {name: cases[name] for name in ctx.size(quick, tuple(cases))}


@claim(
    "L.17",
    "Known masses give binomial counts at every m",
    r"From $m = 1$ to $2^{31} - 1$, and to $2^{53}$ with x64, the hits of `BinomialOracle` are "
    r"$\mathrm{Bin}(m, p)$, and a node of `simulate` or `learn` holds the shares of a multinomial "
    r"of $m$ samples, for bits and for tokens.",
    twin={"scale": 0.9999},
    note="The twin claims chances that are 0.01% lower at the largest m alone.",
)
def known(ctx: Context, scale: float = 1) -> Iterator[Evidence]:
    runs = ctx.size(2**12, 2**17)
    cases = _chosen(ctx, _known(), "BinomialOracle of tokens", "learn of bits")
    events = _events(ctx, cases, dict.fromkeys(SIZES, runs), 64, scale)
    yield same_chances(f"{', '.join(cases)} at {len(SIZES)} sizes", events, ctx.alpha())
    with float64_on_cpu():
        cases = _chosen(ctx, _known(), "BinomialOracle of bits", "learn of tokens")
        events = _events(ctx, cases, dict.fromkeys(DOUBLE_SIZES, runs), 64, scale)
    yield same_chances(f"with x64, {', '.join(cases)} up to 2^53", events, ctx.alpha())


def _pick(key: Array, weights: Any) -> Array:
    sums = jnp.cumsum(weights)
    return (sums[:-1] <= jax.random.uniform(key) * sums[-1]).sum()


def _token(chain: Chain, key: Array, prefix: Array, length: Array) -> Array:
    return _pick(key, jnp.asarray(chain.table)[prefix[0] * length])


def _string(chain: Chain, key: Array, prefix: Array, length: Array) -> Array:
    return jnp.stack([1, _pick(key, chain.table[1])])


def _noisy(chain: Chain, key: Array, prefix: Array, length: Array) -> Array:
    """The next token's chances, of which half is moved onto one random token."""
    token = _token(chain, key, prefix, length)
    chances = jnp.asarray(chain.table)[prefix[0] * length]
    return (chances + (jnp.arange(len(chances)) == token)) / 2


def _element(key: Array, low: Array, high: Array) -> Array:
    values = jnp.arange(1, 4)
    return 1 + _pick(key, jnp.where((low <= values) & (values <= high), INTERVAL, 0))


def _pair(key: Array, low: Array, high: Array) -> Array:
    pairs = jnp.array(list(np.ndindex(2, 2)))
    inside = ((low[None] <= pairs) & (pairs <= high[None])).all(1)
    return pairs[_pick(key, jnp.where(inside, SUBCUBE.ravel(), 0))]


def _drawn() -> dict[str, CountRoute]:
    cases = {
        "IntervalTree": _hits(ps.IntervalTree(3).oracle(_element), INTERVAL[:2] / 0.5, bit=0),
        "SubcubeTree": _hits(ps.SubcubeTree([2, 2]).oracle(_pair), SUBCUBE[1] / 0.5),
    }
    kinds = (ps.MarginalOracle, _token), (ps.PrefixOracle, _string), (ps.NoisyOracle, _noisy)
    for make, sample in kinds:
        for kind, chain in ("bits", BITS), ("tokens", TOKENS):
            oracle = make(partial(sample, chain), 2, len(law := chain.table[1]))
            cases[f"{make.__name__} of {kind}"] = _hits(oracle, law)
            cases[f"simulate on {make.__name__} of {kind}"] = _shares(ps.simulate, oracle, law)
    return cases


@claim(
    "L.18",
    "Samplers in JAX give binomial counts",
    r"The hits of `MarginalOracle`, `PrefixOracle`, `NoisyOracle` and a breakdown tree's oracle "
    r"are $\mathrm{Bin}(m, p)$, and a simulation on them holds the shares of a multinomial, from "
    r"$m = 1$ to past the size of a round of samples.",
    twin={"scale": 0.98},
    note="The twin claims chances that are 2% lower at the largest m alone.",
)
def drawn(ctx: Context, scale: float = 1) -> Evidence:
    quick = "MarginalOracle of tokens", "simulate on PrefixOracle of tokens", "NoisyOracle of bits"
    samples, cases = ctx.size(2**17, 2**21), _chosen(ctx, _drawn(), *quick, "SubcubeTree")
    runs = {m: min(max(4, samples // m), samples // 512) for m in DRAWN_SIZES}
    events = _events(ctx, cases, runs, 2, scale)
    return same_chances(f"{', '.join(cases)} at {len(runs)} sizes", events, ctx.alpha())
