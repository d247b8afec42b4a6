"""The audit inside a decoding loop, which has the logits already."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from prefixsim_jax import checks
from prefixsim_jax.arrays import on_host, xp
from prefixsim_jax.distributions.sampling import Sampling
from prefixsim_jax.estimators.audit.evidence import Bettor
from prefixsim_jax.estimators.audit.reading import Laws, Trail, read
from prefixsim_jax.estimators.audit.result import Audit
from prefixsim_jax.programs.source import replaced
from prefixsim_jax.pytree import Pytree


class Monitor(Pytree):
    """An audit of tokens as they are drawn: a pytree that `lax.scan` or `while_loop` can carry.

    Args:
        rows: how many are decoded side by side. They must be independent.
        n: the most tokens in a row.
        vocabulary: token ids run from 0 to `vocabulary - 1`.
        alpha: as in `audit`.
        near: likewise.
    """

    static = ("_bettor",)

    def __init__(
        self, rows: int, n: int, vocabulary: int, alpha: float = 0.01, near: float = 0.0
    ) -> None:
        rows, n = checks.positive_int(rows, "rows"), checks.positive_int(n, "n")
        self._bettor = Bettor.of(checks.vocabulary(vocabulary), alpha, near, ())
        self._ledger = self._bettor.init()
        self._trail = Trail.start(0, xp.full((rows, min(n, vocabulary)), -1, np.int32), 0)

    def update(self, logits: ArrayLike, tokens: ArrayLike, active: ArrayLike = True) -> "Monitor":
        """After one more token in each row.

        Args:
            logits: (rows, vocabulary), of the law that the tokens should have been drawn from.
            tokens: (rows,) what was drawn.
            active: (rows,) false for the rows that had ended before this step.
        """
        rows, vocabulary = len(self._trail.row), self._bettor.vocabulary
        z, x = jnp.asarray(checks.rounded(logits), float), checks.tokens(tokens, vocabulary)
        if (z.shape, x.shape) != ((rows, vocabulary), (rows,)):
            raise ValueError(
                f"logits and tokens must have the shapes {(rows, vocabulary)} and {(rows,)}, "
                f"got {z.shape} and {x.shape}"
            )
        given = self._trail, self._ledger, z, x, jnp.broadcast_to(active, rows).astype(bool)
        trail, ledger, z, x, wanted = on_host(given)
        trail, reading = read(trail, Laws(z), x, wanted)
        after = replaced(self, _trail=trail, _ledger=self._bettor.update(ledger, reading))
        if not checks.is_traced(after) and after._ledger.fault:
            raise ValueError("a token is outside the vocabulary, or its logits are invalid")
        return after

    @property
    def result(self) -> Audit:
        """The verdict so far."""
        return Audit(self._bettor, self._ledger, xp.asarray(len(self._trail.row)), Sampling())
