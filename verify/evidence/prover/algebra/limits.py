"""One-sided limits, by the method of Gruntz: expand in powers of whatever varies fastest.

A limit holds at each value of the other variables. Every leading coefficient that is divided by,
or that decides an infinite limit, has its sign proved, so a zero in disguise only stops the work.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import cache, reduce
from typing import TypeVar

from flint import fmpq

from verify.evidence.prover.algebra import functions
from verify.evidence.prover.algebra.forms import Atom, Form, number, variable
from verify.evidence.prover.algebra.functions import PI, Sign, root_pi, substitute
from verify.evidence.prover.algebra.series import Power, Series, TooShort
from verify.evidence.work import Stuck

# A form, or plus or minus math.inf.
End = Form | float
T = TypeVar("T")

_LENGTHS = (1, 3, 6, 12)
_MAX_NESTING = 12


def limit(f: Form, x: str, end: End, above: bool, sign: Sign) -> End:
    """The limit as x tends to `end`, from above or below. `sign` is for the other variables."""
    if isinstance(end, Form):
        with suppress(Stuck):
            return substitute(f, x, end, sign)
    far, step = _Far(x, sign), number(1 if above else -1)
    start = Series({0: end, 1: step} if isinstance(end, Form) else {-1: -step})
    with suppress(_Faster):
        return far.limit_of(far.expand(f, start, variable(x), decisive=False))
    outwards = end + step / variable(x) if isinstance(end, Form) else -step * variable(x)
    return far.limit(substitute(f, x, outwards, far.sign))


class _Faster(Exception):
    """exp(args[0]) outruns every power of w."""


class _Far:
    """What forms do as x tends to infinity."""

    def __init__(self, x: str, sign: Sign) -> None:
        self.x, self._sign, self._nesting = x, sign, 0
        self._series: dict[tuple[Form, bool], Series] = {}

    def limit(self, f: Form) -> End:
        return self.limit_of(self._fastest(f, False)) if self.x in f.variables else f

    def sign(self, f: Form) -> int:
        """The sign that f ends up with."""
        if self.x not in f.variables:
            return self._sign(f)
        if f.atom and f.atom.kind in ("variable", "exp", "root"):
            return 1
        return self._nested(self.sign, self._fastest(f, True).leading()[1])

    def limit_of(self, series: Series) -> End:
        if series.order < 0:
            return math.inf * self._nested(self.sign, series.leading()[1])
        return self._nested(self.limit, series.terms.get(0, number(0)))

    def _nested(self, ask: Callable[[Form], T], f: Form) -> T:
        self._nesting += 1
        try:
            if self._nesting > _MAX_NESTING:
                raise Stuck("a limit is nested too deeply")
            return ask(f)
        finally:
            self._nesting -= 1

    def _fastest(self, f: Form, decisive: bool) -> Series:
        # At first w = 1/x, and in the coefficients x stands for log x.
        start, rate = Series({-1: number(1)}), variable(self.x)
        for _ in range(_MAX_NESTING):
            try:
                if (f, decisive) not in self._series:
                    self._series[f, decisive] = self.expand(f, start, rate, decisive)
                return self._series[f, decisive]
            except _Faster as faster:
                start = Series({0: variable(self.x)})
                rate = faster.args[0] * self._nested(self.sign, faster.args[0])
        raise Stuck("a limit is nested too deeply")

    def expand(self, f: Form, start: Series, rate: Form, decisive: bool) -> Series:
        """f in powers of w = exp(-rate), given x in them: to its first term, or else to w^0."""
        for length in _LENGTHS:
            with suppress(TooShort):
                found = _Expansion(self, start, rate, length).of(f)
                if found.terms or (found.known >= 0 and not decisive):
                    return found
        raise Stuck("too many terms of a series cancel")


class _Expansion:
    def __init__(self, far: _Far, start: Series, rate: Form, length: int) -> None:
        self._far, self._rate, self._length = far, rate, length
        self._powers = {(variable(far.x).atoms[0], 1): start}

    def of(self, f: Form) -> Series:
        top, bottom = (
            sum((self._term(f, c, powers) for c, powers in terms), Series({})) for terms in f.terms
        )
        return top if f.bottom.is_one() else self._times(top, self._raised(bottom, fmpq(-1)))

    def _times(self, a: Series, b: Series) -> Series:
        return a.times(b, self._length)

    def _term(self, f: Form, c: fmpq, powers: list[tuple[int, int]]) -> Series:
        factors = (self._power(f.atoms[i], k) for i, k in powers)
        return reduce(self._times, factors, Series({0: number(c)}))

    def _power(self, atom: Atom, k: int) -> Series:
        if (atom, k) not in self._powers:
            self._powers[atom, k] = (
                self._times(self._power(atom, k // 2), self._power(atom, k - k // 2))
                if k > 1
                else self._atom(atom)
            )
        return self._powers[atom, k]

    def _atom(self, atom: Atom) -> Series:
        if self._far.x not in atom.variables:
            return Series({0: atom.form})
        if atom.kind == "exp":
            return self._exp(atom.inner * atom.scale)
        u = self.of(atom.inner)
        if atom.kind == "root":
            return self._raised(u, atom.scale)
        if atom.kind == "erfc":
            bell = self._exp(-atom.inner * atom.inner)
            if self._far.limit_of(self._settled(u)) != -math.inf:
                return self._times(bell, self._erfcx(u))
            tail = self._times(bell, self._erfcx(u.scaled(number(-1))))
            return Series({0: number(2)}) + tail.scaled(number(-1))
        return {"log": self._log, "erfcx": self._erfcx, "atan": self._atan}[atom.kind](u)

    def _settled(self, u: Series) -> Series:
        if not u.terms:
            u.beyond(0)
        return u

    def _split(self, u: Series) -> tuple[Power, Form, Series]:
        """k, c and a small s, where u = c w^k (1 + s)."""
        k, c = u.leading()
        self._far.sign(c)
        return k, c, u.beyond(k).scaled(c**-1, -k)

    def _raised(self, u: Series, e: fmpq) -> Series:
        k, c, small = self._split(u)

        def binomial(n: int) -> Form:
            return number(math.prod(((e - j) / (j + 1) for j in range(n)), start=fmpq(1)))

        front = c**-1 if e == -1 else functions.power(c, number(e), self._far.sign)
        return small.inside(binomial, self._length).scaled(front, k * _fraction(e))

    def _log(self, u: Series) -> Series:
        k, c, small = self._split(u)
        front = functions.log(c, self._far.sign) - self._rate * fmpq(k.numerator, k.denominator)
        return small.inside(lambda n: number(fmpq(-((-1) ** n), n)) if n else front, self._length)

    def _exp(self, exponent: Form) -> Series:
        u = self._settled(self.of(exponent))
        if u.order < 0:
            self._far.sign(u.leading()[1])
            raise _Faster(exponent)
        slow = u.terms.get(0, number(0))
        moves = self._far.x in slow.variables
        speed = self._far.limit(slow / self._rate) if moves else number(0)
        if not isinstance(speed, Form):
            raise _Faster(exponent)
        if speed.rational is None:
            if self._far.sign(speed) < 0:
                return Series({}, 0)
            raise Stuck("a limit depends on a power that is no rational number")
        slow -= speed * self._rate
        front = (functions.whole_exp if self._far.x in slow.variables else functions.exp)(slow)
        found = u.beyond(0).inside(lambda n: number(fmpq(1, math.factorial(n))), self._length)
        return found.scaled(front, -_fraction(speed.rational))

    def _erfcx(self, u: Series) -> Series:
        if self._settled(u).order < 0:
            if self._far.sign(u.leading()[1]) < 0:
                raise Stuck("erfcx of something that falls without end")

            def asymptotic(n: int) -> Form:
                odd = math.prod(range(1, n - 1, 2)) * fmpq(-1, 2) ** (n // 2)
                return number(odd * (n % 2)) / root_pi()

            return self._raised(u, fmpq(-1)).inside(asymptotic, self._length)
        at = u.terms.get(0, number(0))

        @cache
        def taylor(n: int) -> Form:
            if n == 0:
                return functions.erfcx(at)
            earlier = taylor(n - 2) if n > 1 else -(root_pi() ** -1)
            return (at * taylor(n - 1) + earlier) * fmpq(2, n)

        return u.beyond(0).inside(taylor, self._length)

    def _atan(self, u: Series) -> Series:
        if self._settled(u).order < 0:
            front = PI * fmpq(self._far.sign(u.leading()[1]), 2)
            small = self._raised(u, fmpq(-1)).scaled(number(-1))
        else:
            front = functions.atan(at := u.terms.get(0, number(0)))
            below = Series({0: number(1)}) + u.scaled(at)
            small = self._times(u.beyond(0), self._raised(below, fmpq(-1)))
        return small.inside(
            lambda n: number(fmpq((-1) ** (n // 2) * (n % 2), n)) if n else front, self._length
        )


def _fraction(x: fmpq) -> Fraction:
    return Fraction(int(x.p), int(x.q))
