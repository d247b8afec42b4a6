"""Series in rational powers of a quantity w that tends to 0 from above, with their remainders."""

import math
from collections.abc import Callable
from fractions import Fraction

from verify.evidence.prover.algebra.forms import Form, number
from verify.evidence.work import Stuck

Power = Fraction | int


class TooShort(Stuck):
    """Every known term cancelled."""


class Series:
    """The sum of `terms[k]`·w^k, up to O(w^(known + d)) for some d > 0.

    A coefficient may vary with w, but more slowly than any power of it, as log w does.
    """

    def __init__(self, terms: dict[Power, Form], known: Power | float = math.inf) -> None:
        self.terms = {k: terms[k] for k in sorted(terms) if k <= known and not terms[k].is_zero}
        self.known = known
        self.order = min(self.terms, default=known)

    def __add__(self, other: "Series") -> "Series":
        terms, known = dict(self.terms), min(self.known, other.known)
        for k, c in other.terms.items():
            terms[k] = terms[k] + c if k in terms and k <= known else c
        return Series(terms, known)

    def times(self, other: "Series", length: Power | float = math.inf) -> "Series":
        """The product, to at most `length` powers beyond its first."""
        known = min(self.known + other.order, other.known + self.order)
        if self.terms and other.terms:
            longest = max(self.terms) + max(other.terms)
            if longest > (enough := self.order + other.order + length):
                known = min(known, enough)
        terms: dict[Power, Form] = {}
        for j, a in self.terms.items():
            for k, b in other.terms.items():
                if j + k <= known:
                    terms[j + k] = terms[j + k] + a * b if j + k in terms else a * b
        return Series(terms, known)

    def scaled(self, c: Form, k: Power = 0) -> "Series":
        return self.times(Series({k: c}))

    def leading(self) -> tuple[Power, Form]:
        if not self.terms:
            raise TooShort("too many terms of a series cancel")
        return next(iter(self.terms.items()))

    def beyond(self, k: Power) -> "Series":
        """The terms after w^k, all of those up to it being known."""
        if self.known < k:
            raise TooShort("too many terms of a series cancel")
        return Series({j: c for j, c in self.terms.items() if j > k}, self.known)

    def inside(self, coefficient: Callable[[int], Form], length: int) -> "Series":
        """The sum of coefficient(n)·self^n, for a series that tends to 0."""
        found, raised = Series({0: coefficient(0)}), Series({0: number(1)})
        if not self.terms:
            return found + self
        for n in range(1, length + 1):
            raised = raised.times(self, (length - n) * self.order)
            found += raised.scaled(coefficient(n))
        return found + Series({}, length * self.order)
