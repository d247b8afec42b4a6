"""How far a trial's mean can be moved by the steps in which JAX draws floats.

A float32 uniform is a multiple of 2**-23, and JAX makes its other draws from those. So a test of
one draw against a level, or against two, may have a chance that is off by as many steps.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.extend import core

from prefixsim_jax.programs.reading import bodies, equations, is_users, unclosed

# The turns allowed for a `while_loop` that names no larger number, and for one of JAX's samplers.
_TURNS, _REJECTIONS = 1000, 16


class Error(NamedTuple):
    """Summed over draws: the error of a chance, and that error as a share of the chance."""

    absolute: float
    relative: float = math.inf


def errors(traced: core.ClosedJaxpr) -> list[Error]:
    """One for each place in the program that draws floats."""
    return list(_errors(traced, [None] * len(traced.in_avals), 1))


def allowance(found: list[Error], span: float, size: float) -> float:
    """For values in a range of length `span`, whose mean is at most `size` above its low end."""
    known = [error for error in found if error.relative < 1]
    by_shares = size * math.expm1(min(sum(error.relative for error in known), 100))
    rest = sum(error.absolute for error in found if error.relative >= 1)
    return span * rest + min(by_shares, span * sum(error.absolute for error in known))


def _errors(traced: Any, given: list[Any], turns: float) -> Iterator[Error]:
    """`given` holds the inputs that are constants, and None for the others."""
    jaxpr = unclosed(traced)
    known = dict(zip(jaxpr.invars, given, strict=True))
    known.update(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False))
    for step in jaxpr.eqns:
        values: list[Any]
        values = [x.val if isinstance(x, core.Literal) else known.get(x) for x in step.invars]
        name = step.primitive.name
        if name == "convert_element_type" and values[0] is not None:
            known[step.outvars[0]] = np.asarray(values[0]).astype(step.params["new_dtype"])
        elif name == "broadcast_in_dim" and np.size(values[0]) == 1:
            known[step.outvars[0]] = values[0]
        elif name == "jit" and step.params["name"] == "_bernoulli" and values[-1] is not None:
            yield _coins(step, np.asarray(values[-1], float), turns)
        elif name == "jit":
            yield from _flaws(step, values, turns)
            yield from _errors(bodies(step)[0], values, turns)
        elif inner := bodies(step):
            for body in inner:
                unknown = [None] * len(unclosed(body).invars)
                yield from _errors(body, unknown, turns * _turns(step, values))
        elif _is_bitcast(step) and any(x.primitive.name == "random_bits" for x in jaxpr.eqns):
            yield _floats(step.outvars[0].aval, turns)
        elif name in ("random_gamma", "random_poisson"):
            yield _floats(step.invars[-1].aval, turns * _REJECTIONS)


def _flaws(step: core.JaxprEqn, values: list[Any], turns: float) -> Iterator[Error]:
    """What some of JAX's samplers lose to rounding, if their parameters are constants."""
    name = step.params["name"]
    if name not in ("_randint", "_poisson") or any(x is None for x in values[1:]):
        return
    drawn: Any = step.outvars[0].aval
    draws, first = turns * drawn.size, np.asarray(values[1], float)
    if name == "_randint":
        # Past half of the word's bits, it takes one word modulo the range.
        words = 2.0 ** (8 * max(4, drawn.dtype.itemsize))
        span = np.maximum(np.asarray(values[2], float) - first, 1)
        yield Error(draws * float(np.where(span**2 > words, words % span / words, 0).max()))
    else:
        # Its test of acceptance subtracts logs of factorials, always in float32.
        eps = float(jnp.finfo(jnp.float32).eps)
        yield Error(draws * eps * float(first.max() * np.log1p(first.max())))


def _floats(drawn: Any, turns: float) -> Error:
    return Error(2 * turns * drawn.size * float(jnp.finfo(drawn.dtype).eps))


def _is_bitcast(step: core.JaxprEqn) -> bool:
    name, params = step.primitive.name, step.params
    return name == "bitcast_convert_type" and jnp.issubdtype(params["new_dtype"], jnp.floating)


def _coins(step: core.JaxprEqn, p: np.ndarray, turns: float) -> Error:
    """`bernoulli` rounds a chance up to a whole number of steps, so a fair coin is exact."""
    drawn: Any = next(filter(_is_bitcast, equations(bodies(step)[0]))).outvars[0].aval
    coins = math.prod(getattr(step.outvars[0].aval, "shape", ()))
    # With mode="high", a coin takes two floats.
    unit = float(jnp.finfo(drawn.dtype).eps) ** (drawn.size // max(1, coins))
    p = np.clip(p, 0, 1)
    error = np.ceil(p / unit) * unit - p
    with np.errstate(all="ignore"):
        share = np.where(error > 0, error / np.minimum(p, 1 - p - error), 0)
    times = turns * coins / max(1, p.size)
    return Error(times * float(error.sum()), times * float(share.sum()))


def _turns(step: core.JaxprEqn, values: list[Any]) -> float:
    if step.primitive.name != "while":
        return step.params.get("length", 1)
    if not is_users(step):
        return _REJECTIONS
    tested = (x for each in equations(step.params["cond_jaxpr"]) for x in each.invars)
    numbers = [*values, *(x.val for x in tested if isinstance(x, core.Literal))]
    whole = (x for x in numbers if x is not None and jnp.issubdtype(jnp.result_type(x), np.integer))
    return max(_TURNS, *(int(x) for x in whole if not np.shape(x)), 0)
