"""The conditions under which the product of the sites' chances is the law that is sampled."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from prefixsim_jax import checks
from prefixsim_jax.distributions.from_numpyro import families, operations, tracing
from prefixsim_jax.distributions.from_numpyro.graph import (
    Branches,
    FlatGraph,
    Hole,
    Term,
    ancestors,
    evaluate,
)

_MOVES = "copy", "reshape", "squeeze", "broadcast_in_dim", "stack"
_PICKS = "slice", "squeeze", "unstack", "index"


def draws_of(graph: FlatGraph, name: str, value: Term) -> list[Term]:
    """The draws whose entries, one after another, are a site's value in NumPyro's trace."""
    if value in graph.draws:
        return [value]
    if value.constant is not None:
        # The value has escaped from an inner trace.
        tracing.refuse_transformed(name=name)
    if _keeps_entries(value):
        return [draw for row in value.inputs for draw in draws_of(graph, name, row)]
    raise ValueError(f"site {name!r} cannot be read: a handler changes its value after its draw")


def refuse_other_randomness(graph: FlatGraph, names: Mapping[Term, str]) -> None:
    """Each draw in `names` must depend on those draws alone, and have a fresh key of its own."""
    seen: set[Term] = set(names)
    users: dict[Any, Term] = {}
    for draw, name in names.items():
        refuse_hidden(graph, name, _operands(graph.draws[draw]), seen)
        for hole in holes(graph.draws[draw]):
            if hole.family is not families.fixed and not _fresh(graph, hole.key, draw, users):
                raise ValueError(
                    f"site {name!r} has a fixed or shared key, from rng_key= or handlers.seed, so "
                    "its draws are not independent; pass the model without it"
                )


def refuse_hidden(graph: FlatGraph, name: str, roots: Sequence[Term], seen: set[Term]) -> None:
    """The roots may be random only through `seen`, to which all that they need is added."""
    needed = ancestors(roots, seen)
    seen.update(needed)
    if any(term is graph.key or term in graph.draws or term.impure for term in needed):
        raise ValueError(
            f"site {name!r} depends on something that is not among the model's sites: a site "
            "hidden by handlers.block, numpyro.prng_key(), a subsampled plate, a param with a "
            "random initial value, or a side effect"
        )


def holes(hole: Hole | Branches) -> Iterator[Hole]:
    if isinstance(hole, Hole):
        yield hole
    else:
        for case in hole.cases:
            yield from holes(case)


def _keeps_entries(term: Term) -> bool:
    """Whether a term has its inputs' entries in their order. This is tried on their places."""
    if term.operation is None or term.operation is operations.STACK:
        return term.operation is not None
    if term.operation.name == "convert_element_type":
        return term.type.dtype != bool
    if term.operation.name not in _MOVES:
        return False
    places = np.arange(len(term.inputs) * math.prod(shape := term.inputs[0].type.shape))
    with jax.ensure_compile_time_eval():
        (moved,) = term.operation.apply(*places.reshape(-1, *shape))
    return np.array_equal(np.ravel(moved), places)


def _operands(hole: Hole | Branches) -> Sequence[Term]:
    if isinstance(hole, Hole):
        return [hole.low, hole.high, *hole.params]
    return [hole.which, *(term for case in hole.cases for term in _operands(case))]


def _fresh(graph: FlatGraph, key: Term, user: Term, users: dict[Any, Term]) -> bool:
    """Whether `key` was split from the model's key, with no key on the way put to two uses."""
    while key not in users:
        users[key] = user
        if key is graph.key:
            return True
        picked = key
        while key.operation and key.operation.name in _PICKS:
            key = key.inputs[0]
        # keys[1] and keys[1:][0] are different terms, and one key.
        for place in _places(picked, key):
            if users.setdefault((key, "entry", place), picked) is not picked:
                return False
        if key.operation and key.operation.name == "random_fold_in":
            number = _number(key.inputs[1])
            if number is None or users.setdefault((key.inputs[0], number), key) is not key:
                return False
            # Folding in different numbers is one use of a key, like a split.
            key, user = key.inputs[0], key.inputs[0]
        elif key.operation and key.operation.name == "random_split":
            key, user = key.inputs[0], key
        else:
            return False
    return users[key] is user


def _places(picked: Term, array: Term) -> list[int]:
    """Where in the flattened array the entries that were picked from it lie."""
    places = np.arange(math.prod(array.type.shape)).reshape(array.type.shape)
    with jax.ensure_compile_time_eval():
        return np.ravel(evaluate([picked], {array: places})[0]).tolist()


def _number(term: Term) -> int | None:
    """The value of a scalar that is made from constants alone."""
    if term.type.shape or any(not n.operation and n.constant is None for n in ancestors([term])):
        return None
    value = evaluate([term], {})[0]
    return None if checks.is_traced(value) else int(value)
