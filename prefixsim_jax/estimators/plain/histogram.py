"""The histogram of the strings seen so far, beside their masses under the target."""

import numpy as np

from prefixsim_jax.estimators.plain.events import Strings
from prefixsim_jax.estimators.plain.reference import Reference
from prefixsim_jax.estimators.sides.promises import check_partial_sum


class Histogram:
    """Distinct strings, numbered in order of first sight. The target is asked once for each.

    Attributes:
        counts, logs: how often each was counted, and the natural log of its mass.
        ones: how many of the rows seen have a 1 at each position.
    """

    def __init__(self, target: Reference) -> None:
        self.target, self.total = target, 0
        self.counts, self.logs = np.zeros(0, int), np.zeros(0)
        self._numbers: dict[bytes, int] = {}
        self._packed: list[bytes] = []
        self.ones = np.zeros(target.n, int)

    def number(self, x: np.ndarray) -> np.ndarray:
        """The number of each row. A new string is entered with a count of 0."""
        rows = np.packbits(x, axis=1) if self.target.vocabulary == 2 else x.astype(np.int32)
        self.ones += (x == 1).sum(0)
        known, first = len(self._packed), []
        numbers = np.empty(len(x), int)
        for i, row in enumerate(map(np.ndarray.tobytes, rows)):
            numbers[i] = number = self._numbers.setdefault(row, len(self._packed))
            if number == len(self._packed):
                self._packed.append(row)
                first.append(i)
        if len(self._packed) > known:
            self.logs = np.append(self.logs, self.target.log_prob(x[first]))
            self.counts = np.append(self.counts, np.zeros(len(first), int))
            check_partial_sum(self.masses)
        return numbers

    def add(self, numbers: np.ndarray) -> None:
        self.counts += np.bincount(numbers, minlength=len(self.counts))
        self.total += len(numbers)

    def strings(self, numbers: np.ndarray) -> Strings:
        data = b"".join(self._packed[number] for number in numbers.tolist())
        if self.target.vocabulary == 2:
            rows = np.frombuffer(data, np.uint8).reshape(-1, -(-self.target.n // 8))
            return Strings(np.unpackbits(rows, axis=1, count=self.target.n), self.logs[numbers])
        return Strings(np.frombuffer(data, np.int32).reshape(-1, self.target.n), self.logs[numbers])

    @property
    def masses(self) -> np.ndarray:
        return np.exp(self.logs)

    @property
    def distance(self) -> float:
        """The histogram's distance from the target. No event has a larger gap on these samples."""
        return float(np.maximum(self.counts / self.total - self.masses, 0).sum())

    @property
    def log_support(self) -> float:
        """The log of the size of the target's support, as the median sample's mass suggests it."""
        (inside,) = np.nonzero(np.isfinite(self.logs) & (self.counts > 0))
        if not len(inside):
            return 0.0
        weights = self.counts[inside]
        return -float(np.quantile(self.logs[inside], 0.5, weights=weights, method="inverted_cdf"))
