"""One teacher-forced pass of a model over a batch of rows, in JAX or in Python."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from prefixsim_jax.arrays import on_host, put, scan, xp
from prefixsim_jax.checks import is_traced, letters
from prefixsim_jax.distributions.base import Distribution, State
from prefixsim_jax.distributions.python import PythonModel
from prefixsim_jax.distributions.sampling import Sampled, SampledPythonModel, logits_of
from prefixsim_jax.estimators.audit.reading import Laws, Reading, Trail, read
from prefixsim_jax.estimators.audit.rows import RowBatch
from prefixsim_jax.meshes import automatic
from prefixsim_jax.programs import current
from prefixsim_jax.pytree import Pytree


class JaxPass(Pytree):
    """`step` gives the next state, the logits, and those before `with_sampling` or else None."""

    def __init__(self, model: Distribution) -> None:
        self.model = current(model)

    def start(self, rows: RowBatch) -> State:
        if rows.prompts is not None:
            raise TypeError("this model takes no prompts; from_transformers gives one that does")
        return self._start(rows.lengths)

    @jax.jit
    @automatic
    def _start(self, lengths: Array) -> State:
        return jax.vmap(self.model.start, axis_size=len(lengths))()

    @jax.jit
    @automatic
    def step(self, state: State, depth: Array, tokens: Array, reached: Array) -> tuple[Any, ...]:
        model = self.model

        def one(state: State, token: Array, reached: Array) -> tuple[Any, ...]:
            raw = None
            if isinstance(model, Sampled) and not model.sampling.neutral:
                raw = logits_of(model.model.node(state[0], depth, reached))
            logits = logits_of(model.node(state, depth, reached))
            return model.advance(state, depth, token), logits, raw

        return jax.vmap(one)(state, jnp.maximum(tokens, 0), reached)


class PythonPass:
    """The same for a `PythonModel`. The state is its stream of logits, and the tokens seen."""

    traceable = False

    def __init__(self, model: PythonModel) -> None:
        self.model, self.sampling = model, None
        if isinstance(model, SampledPythonModel):
            self.model, self.sampling = model.model, model.sampling

    def start(self, rows: Any) -> State:
        seen = np.zeros((len(rows.x), self.model.vocabulary), bool)
        for marks, prompt in zip(seen, _prompts(rows, self.model), strict=True):
            marks[list(prompt)] = True
        return self.model.teacher_forced(np.maximum(rows.x, 0), rows.lengths, rows.prompts), seen

    def step(self, state: State, depth: Array, tokens: Array, reached: Array) -> tuple[Any, ...]:
        logits = next(state[0])
        if self.sampling is None or self.sampling.neutral:
            return state, logits, None
        seen = put(state[1], (np.arange(len(tokens)), tokens), True)
        return (state[0], seen), self.sampling.apply(logits, state[1]), logits


def follow(passes: Sequence[Any], rows: RowBatch, first: Array, recent: Array) -> Reading:
    """The readings of a batch, row after row. The first pass is the model's, the others suspects'.

    `first` is the number of its first row, and `recent` holds the rows before.
    """
    model, (lanes, width) = passes[0].model, rows.x.shape
    columns, ends = xp.concatenate([recent[:, :width], rows.x]).T, ends_of(model)
    fillers = (*ends, *model.pads) if isinstance(model, PythonModel) else ends

    def step(carry: Any, depth: Array) -> tuple[Any, Reading]:
        states, trail, ended = carry
        column = xp.take(columns, depth, axis=0)
        tokens, inside = column[-lanes:], depth < rows.lengths
        reached = inside & trail.live
        found = [
            each.step(state, depth, tokens, reached)
            for each, state in zip(passes, states, strict=True)
        ]
        logits = on_host([logits for _, logits, _ in found])
        laws = Laws(logits[0], on_host(found[0][2]), logits[1:])
        is_end, fills = (xp.isin(tokens, np.array(ids, np.int32)) for ids in (ends, fillers))
        trail, reading = read(trail, _after_end(laws, ended, fillers), column, inside)
        reading = reading._replace(counted=reading.counted & ~(ended & fills))
        return ([state for state, *_ in found], trail, ended | is_end), reading

    trail = Trail.start(
        first, _history(_prompts(rows, model), min(width, letters(model))), len(recent)
    )
    start = [each.start(rows) for each in passes], trail, xp.zeros(lanes, bool)
    readings = scan(step, start, width, is_traced(rows.x))[1]
    return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:]), readings)


def ends_of(model: Distribution | PythonModel) -> tuple[int, ...]:
    if isinstance(model, PythonModel):
        return model.ends
    return () if (end := getattr(model, "end", None)) is None else (end,)


def _after_end(laws: Laws, ended: Array, fillers: tuple[int, ...]) -> Laws:
    """Only `fillers` follow an end token, whatever logits the model gives there."""
    if not fillers or not (is_traced(ended) or ended.any()):
        return laws
    only = np.where(np.isin(np.arange(laws.asked.shape[1]), fillers), 0, -np.inf).astype(np.float32)
    return jax.tree.map(lambda logits: xp.where(ended[:, None], only[None], logits), laws)


def _prompts(rows: RowBatch, model: Any) -> Sequence[Sequence[int]]:
    return rows.prompts or [model.prompt if isinstance(model, PythonModel) else ()] * len(rows.x)


def _history(prompts: Sequence[Sequence[int]], room: int) -> Array:
    distinct = [list(dict.fromkeys(prompt)) for prompt in prompts]
    width = max(map(len, distinct)) + room
    return xp.asarray([ids + [-1] * (width - len(ids)) for ids in distinct], np.int32)
