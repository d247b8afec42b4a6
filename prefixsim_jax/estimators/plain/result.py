"""What the plain estimator returns."""

from typing import Any, ClassVar

import numpy as np

from prefixsim_jax.estimators.plain.witness import Witness
from prefixsim_jax.estimators.result import Estimate
from prefixsim_jax.estimators.tv.decide import Decision


class PlainEstimate(Estimate):
    """An `Estimate` of the distance of a sampler's plain output, with where it differs.

    Attributes:
        witness: the event with the largest gap found, or None. Unless `low` > 0, it may be chance.
        simplest: the best event that is one test, such as one variable or one parity, or None.
        support_too_large: whether the target has too many strings for plain samples to bring
            `high` down. `value` is then the witness's gap, which can be far below the distance.
        frequencies: over bits, the share of 1s at each position, shape (n,).
        outside: how many samples have no mass under the target.
        outsider: the first of those, or None. One such sample proves a fault by itself.
        target_samples: the strings drawn from the target, which `samples` does not count.
        target_scored: the strings whose mass the target was asked for, besides those.
    """

    static: ClassVar[Any] = "method", "witness", "simplest", "support_too_large", "outsider"

    witness: Witness | None = None
    simplest: Witness | None = None
    support_too_large = False
    frequencies: np.ndarray | None = None
    outside = 0
    outsider: tuple[int, ...] | None = None
    target_samples = target_scored = 0

    def _remarks(self) -> list[str]:
        remarks = []
        if np.any(self.target_samples):
            remarks += [
                f"also drew {self.target_samples} strings from the target, and scored "
                f"{self.target_scored} more"
            ]
        return [*remarks, self.impossible] if self.impossible else remarks

    @property
    def impossible(self) -> str:
        """What the samples of no mass show, in words; empty if there are none."""
        if not np.any(self.outside):
            return ""
        return (
            f"{self.outside} of the samples are impossible under the target, such as "
            f"{self.outsider!r:.200}. That alone proves a fault, however small the distance"
        )


class PlainDecision(PlainEstimate, Decision):
    """A `PlainEstimate` that stopped at a `Decision`, with the attributes of both."""

    @classmethod
    def between(cls, estimate: Estimate, near: float, far: float) -> "PlainDecision":
        found = cls.__new__(cls)
        vars(found).update(vars(estimate) | vars(Decision.between(estimate, near, far)))
        if near == 0 and found.outside:
            found._far, found._close = np.True_, np.False_
        return found
