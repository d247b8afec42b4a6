"""Paths from mu, and at each step the exact KL between the two laws of the next token."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from prefixsim_jax.distributions.base import Distribution, State
from prefixsim_jax.distributions.python import PythonModel, pick
from prefixsim_jax.estimators.arrays import Values, generator, namespace, quietly, scan
from prefixsim_jax.estimators.sides import traceable
from prefixsim_jax.pytree import Pytree
from prefixsim_jax.random.keys import Stream, Words, derive, pack

# A scout takes a log chance below this, such as -1e9, to stand for an impossible token.
_NEVER = -1e3


class Steps(NamedTuple):
    """Both are in bits, and 0 on unused lanes and once a path has left the support of tau.

    Attributes:
        kl: (n, lanes) each step's KL; NaN at an invalid node.
        ratio: (n,) the largest log(mu/tau) of any next token at that position.
    """

    kl: Values
    ratio: Values


class JaxLanes(Pytree):
    """A `Distribution`, with one path in each lane."""

    def __init__(self, mu: Distribution) -> None:
        self.mu, self.n = mu, mu.n

    @partial(jax.jit, static_argnums=1)
    def start(self, lanes: int) -> State:
        return jax.vmap(self.mu.start, axis_size=lanes)()

    @jax.jit
    def look(self, state: State, depth: Values, reached: Values, key: Words | None) -> Any:
        """The next token's log chances in each lane, and if there is a key, a draw of it."""

        def one(lane: Values, state: State, reached: Values) -> Any:
            node = self.mu.node(state, depth, reached)
            token = (
                None if key is None else node.draw(pack(derive(key, Stream.PATH, lane, depth)))[0]
            )
            return node.log_chances(), token

        return jax.vmap(one)(jnp.arange(len(reached)), state, reached)

    @jax.jit
    def advance(self, state: State, depth: Values, tokens: Values) -> State:
        return jax.vmap(self.mu.advance, (0, None, 0))(state, depth, tokens)


class PythonLanes:
    """A `PythonModel` with the methods of `JaxLanes`. Its state is the prefixes."""

    traceable = False

    def __init__(self, mu: PythonModel) -> None:
        self.mu, self.n = mu, mu.n

    def start(self, lanes: int) -> State:
        return np.zeros((lanes, 0), np.int32)

    def look(self, state: State, depth: Values, reached: Values, key: Words | None) -> Any:
        logs = self.mu.log_chances(state, reached)
        return logs, None if key is None else pick(logs, generator(key, depth).random(len(logs)))

    def advance(self, state: State, depth: Values, tokens: Values) -> State:
        return np.column_stack([state, tokens])


def follow(
    pair: tuple[Any, ...], key: Words, paths: Values, scouts: Values | None, lanes: int
) -> Steps:
    """Independent paths in the first `paths` lanes.

    If `scouts` is true they are no samples of mu, but take each token that it allows equally often.
    """
    (mu, tau), xp = pair, jnp if traceable(pair) else np

    def step(carry: Any, depth: Values) -> tuple[Any, Steps]:
        ours, theirs, reached = carry
        log_p, tokens = mu.look(ours, depth, reached, key)
        log_p, log_q = xp.asarray(log_p), xp.asarray(tau.look(theirs, depth, reached, None)[0])
        kl, ratio = (xp.where(reached, each, 0) / math.log(2) for each in _compare(log_p, log_q))
        if scouts is not None:
            tokens = jax.lax.cond(
                scouts, _any_allowed, lambda *_: tokens, key, depth, log_p, tokens
            )
        tokens = xp.clip(xp.asarray(tokens), 0, log_p.shape[1] - 1)
        reached = reached & (xp.take_along_axis(log_q, tokens[:, None], 1)[:, 0] > -xp.inf)
        states = mu.advance(ours, depth, tokens), tau.advance(theirs, depth, tokens)
        return (*states, reached), Steps(kl, ratio.max())

    return scan(step, (mu.start(lanes), tau.start(lanes), xp.arange(lanes) < paths), mu.n, xp)[1]


def _any_allowed(key: Words, depth: Values, log_p: Values, like: Values) -> Values:
    allowed = jnp.where(log_p > _NEVER, 0.0, -jnp.inf)
    return jax.random.categorical(pack(derive(key, Stream.PATH, depth)), allowed).astype(like.dtype)


@quietly
def _compare(log_p: Values, log_q: Values) -> tuple[Values, Values]:
    """Each row's KL in nats, and its largest log ratio."""
    xp = namespace(log_p, log_q)
    p, q, ratio = xp.exp(log_p), xp.exp(log_q), xp.where(log_p == -xp.inf, 0, log_p - log_q)
    # p·log(p/q) − p + q is never negative, so the sum does not cancel.
    terms = xp.where(ratio > -1, p * (ratio + xp.expm1(-ratio)), p * ratio - p + q)
    terms = xp.where(log_p == -xp.inf, q, xp.where(ratio == xp.inf, xp.inf, terms))
    # Not `maximum`, which loses NaN when XLA's CPU backend fuses it with a large sum.
    return xp.where(terms < 0, 0, terms).sum(1), ratio.max(1)
