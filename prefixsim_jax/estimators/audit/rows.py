"""A user's samples, checked and dealt out in batches."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from prefixsim_jax import checks
from prefixsim_jax.pytree import Pytree


class RowBatch(NamedTuple):
    """Tokens (rows, width), with -1 past each row's length; and whether more rows may follow.

    A lane that holds no row has the length -1.
    """

    x: Array
    lengths: Array
    prompts: list[list[int]] | None
    more: Array


class RowStream:
    """Rows that are read only when they are needed."""

    traceable = False

    def __init__(
        self, samples: Any, prompts: Iterable[Any] | None, n: int, vocabulary: int
    ) -> None:
        self._rows = _iterator(np.asarray(samples) if hasattr(samples, "shape") else samples)
        self._prompts = None if prompts is None else iter(prompts)
        self._n, self._vocabulary = n, vocabulary

    def take(self, first: Any, count: int | None) -> RowBatch:
        rows, prompts = [], []
        for number, row in enumerate(islice(self._rows, count), int(first)):
            rows.append(self._ids(row, f"row {number}"))
            if len(rows[-1]) > self._n:
                raise ValueError(
                    f"row {number} has {len(rows[-1])} tokens, and the model only n = {self._n}; "
                    "give the output without its prompt"
                )
            if self._prompts is not None:
                if (prompt := next(self._prompts, None)) is None:
                    raise ValueError(f"there is no prompt for row {number}")
                prompts.append(self._ids(prompt, f"prompt {number}").tolist())
        more = len(rows) == count
        if not more and self._prompts is not None and next(self._prompts, None) is not None:
            raise ValueError("there are more prompts than rows")
        lengths: Any = np.array([len(row) for row in rows], np.int32)
        x: Any = np.full((len(rows), lengths.max(initial=0)), -1, np.int32)
        for place, row in zip(x, rows, strict=True):
            place[: len(row)] = row
        return RowBatch(x, lengths, None if self._prompts is None else prompts, np.bool(more))  # type: ignore[arg-type]

    def _ids(self, row: Any, name: str) -> np.ndarray:
        ids = np.asarray(row)
        if ids.ndim != 1 or ids.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} must be a sequence of token ids, got {row!r:.60}; samples have the shape "
                "(rows, tokens), and text must not be tokenised again"
            )
        valid = (ids >= 0) & (ids < self._vocabulary) & (ids == np.floor(ids))
        if not valid.all():
            raise ValueError(
                f"{name} holds {ids[valid.argmin()]} at position {valid.argmin()}, which is no id "
                f"from 0 to {self._vocabulary - 1}; rows may differ in length, so do not pad them"
            )
        return ids.astype(np.int32)


class RowArray(Pytree):
    """All rows at once, for use under a trace. There an id of -1 marks a fault."""

    static = ()

    def __init__(self, samples: Any, n: int, vocabulary: int) -> None:
        if checks.is_traced(samples):
            x = jnp.asarray(samples)
            if x.ndim != 2 or x.shape[1] > n:
                raise ValueError(f"samples must have the shape (rows, at most {n}), got {x.shape}")
            self.x, self.lengths = checks.tokens(x, vocabulary), jnp.full(len(x), x.shape[1])
        else:
            self.x, self.lengths, *_ = RowStream(samples, None, n, vocabulary).take(0, None)
        if not self.x.size:
            raise ValueError("there are no tokens to audit")

    def take(self, first: Array, count: int) -> RowBatch:
        x = jnp.pad(self.x, [(0, count), (0, 0)], constant_values=-1)
        lengths = jnp.pad(self.lengths, (0, count), constant_values=-1)
        x, lengths = (lax.dynamic_slice_in_dim(rows, first, count) for rows in (x, lengths))
        return RowBatch(x, lengths, None, first + count < len(self.x))


def _iterator(samples: Any) -> Iterator[Any]:
    if isinstance(samples, str | bytes | dict | set) or not np.iterable(samples):
        raise TypeError(f"samples must be rows of token ids, got {type(samples).__name__}")
    return iter(samples)
