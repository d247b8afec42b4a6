"""Random statements, most of them nearly true, whose verdicts mpmath then judges.

The tests run a few. For a longer run: python tests/verifier/fuzzing.py --cases 2000 --seed 1
"""

import argparse
import itertools
import math
import random
import time
from collections import Counter
from contextlib import contextmanager, suppress
from fractions import Fraction
from unittest import mock

import mpmath
import numpy as np
import sympy
from derivations import fuzz_deduction
from flint import ctx
from sympy import Abs, Interval, Max, Min, Rational, Symbol, exp, log, oo, sqrt
from textbook import INEQUALITIES

from verify import for_each, identity, prove
from verify.evidence.arithmetic.operations import Undefined
from verify.evidence.formulas import exact, ranges
from verify.evidence.prover import calculus, goals
from verify.evidence.prover.algebra.forms import Form, number
from verify.evidence.prover.algebra.values import Point
from verify.evidence.prover.domain import Domain
from verify.evidence.prover.methods import METHODS, cells, derivatives, splitting
from verify.evidence.prover.reading import FormReader
from verify.evidence.prover.regions import Region
from verify.evidence.work import OutOfWork, Stuck, allowance

DIGITS = 150
ENDS = [-oo, -2, -1, Rational(-1, 3), 0, 0, Rational(1, 2), 1, 1, 3, oo, oo]
NUDGES = [0, 0, *(Rational(s, 10**k) for s in (1, -1) for k in (1, 12))]
DECLARED = [{}, {}, {}, {"real": True}, {"positive": True}, {"integer": True}, {"nonzero": True}]
SMOOTH = [
    lambda a: a**2,
    lambda a: a**3,
    lambda a: sqrt(1 + a),
    lambda a: log(1 + a),
    lambda a: log(1 + a**2),
    exp,
    lambda a: exp(-a),
    lambda a: 1 / (1 + a),
    sympy.tanh,
    sympy.cosh,
    sympy.erfc,
    sympy.atan,
    sympy.asinh,
]
ROUGH = [
    sqrt,
    log,
    Abs,
    lambda a: a * log(a),
    lambda a: 1 / a,
    lambda a: a ** Rational(2, 3),
    sympy.atanh,
]
JOINS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a * b,
    lambda a, b: a / b,
]
ROUGH_JOINS = [Min, Max, lambda a, b: a**b]


def formula(rng, symbols, depth, rough=True):
    if depth == 0:
        v = rng.choice(symbols)
        return rng.choice([v, v, v, v / 2, -v, *[1 - v] * rough])
    if rng.random() < 0.55:
        return rng.choice(SMOOTH + ROUGH * rough)(formula(rng, symbols, depth - 1, rough))
    parts = (formula(rng, symbols, d, rough) for d in (depth - 1, rng.randrange(depth)))
    return rng.choice(JOINS + ROUGH_JOINS * rough)(*parts)


def span(rng, v):
    ends = [end for end in ENDS if end >= 0 or not v.is_positive]
    while (low := rng.choice(ends)) >= (high := rng.choice(ends)):
        pass
    return Interval(low, high, rng.random() < 0.4, rng.random() < 0.4)


def statement(rng):
    """(left, relation, right, ranges)"""
    while True:
        with suppress(ValueError, TypeError):  # SymPy will not order what is not real.
            left, relation, right, over = _statement(rng)
            if not (left - right).has(sympy.nan, sympy.zoo, sympy.I, oo, -oo, sympy.AccumBounds):
                return left, relation, right, over


def _statement(rng):
    kind, strict = rng.random(), rng.random() < 0.2
    if kind < 0.25:  # A known inequality, bent a little.
        left, relation, right, over = rng.choice(list(INEQUALITIES.values()))
        over, v = ranges(over), rng.choice(list(over))
        bend = rng.choice([1, right, right, v, v**2]) * rng.choice(NUDGES)
        if rng.random() < 0.2:
            over[v] = span(rng, v)
        return exact(left), relation[0] + "=" * (not strict), right + bend, over
    symbols = [Symbol(name, **rng.choice(DECLARED)) for name in "xy"[: rng.choice([1, 1, 2])]]
    over, x = {v: span(rng, v) for v in symbols}, symbols[0]
    if len(symbols) == 2 and rng.random() < 0.4:  # Squares that vanish together, bent a little.
        y = symbols[1]
        parts = [x - y, x, y, 2 * x - 1, x * y - 1, x**2 - y, 3 * y - 1, sqrt(1 + x**2) - y]
        a, b, c = (rng.choice(parts) for _ in range(3))
        left = a**2 + b**2 + rng.choice([-1, 1, 2 + Rational(1, 1000)]) * a * b
        return left, ">" + "=" * (not strict), rng.choice(NUDGES) * c, over
    left = formula(rng, symbols, rng.choice([1, 2, 2, 3]), rough=kind > 0.65)
    if kind < 0.65:  # A function against its Taylor polynomial, at a point or along a curve.
        at, order = rng.choice([0, 0, 1, symbols[-1] * (len(symbols) - 1)]), rng.randrange(4)
        terms = (
            left.diff(x, j).subs(x, at) * (x - at) ** j / math.factorial(j)
            for j in range(order + 1)
        )
        right = sum(terms) + rng.choice(NUDGES) * (x - at) ** rng.randrange(order + 2)
    elif kind < 0.8:  # Against its value at an end.
        right = left.subs(x, rng.choice([over[x].start, over[x].end])) + rng.choice(NUDGES)
    else:
        right = formula(rng, symbols, rng.randrange(3))
    return left, rng.choice("<>") + "=" * (not strict), sympy.sympify(right), over


def value(node, point):
    """By mpmath. None where a part is not a real number, or is too large to trust."""
    if node.is_Atom:
        return point[node] if node.is_Symbol else mpmath.mpf(node.evalf(mpmath.mp.dps))
    parts = [value(part, point) for part in node.args]
    if any(part is None for part in parts):
        return None
    name = node.func.__name__
    if name in ("exp", "cosh", "sinh", "erfc", "erf", "Pow") and abs(parts[-1]) > 1e70:
        return None
    if name == "Pow" and parts[0] == 0 and parts[1] <= 0:
        return None
    joins = {
        "Add": mpmath.fsum,
        "Mul": mpmath.fprod,
        "Pow": lambda a: a[0] ** a[1],
        "Min": min,
        "Max": max,
    }
    found = (
        joins[name](parts)
        if name in joins
        else getattr(mpmath, name.replace("Abs", "fabs"))(*parts)
    )
    return found if isinstance(found, mpmath.mpf) and mpmath.isfinite(found) else None


def gap(left, right, point):
    """left - right: 0 if it is lost in rounding, None if that may have hidden a pole."""
    found = []
    for digits in (DIGITS, 2 * DIGITS):
        with mpmath.workdps(digits):
            at = {v: mpmath.mpf(c.p) / c.q for v, c in point.items()}
            a, b = value(left, at), value(right, at)
            if a is None or b is None:
                return None
            found.append(a - b)
    if abs(found[0] - found[1]) < 1e-6 * abs(found[1]):
        return found[1]
    return 0 if abs(found[0]) < 1e-60 else None


def points(rng, over, count=80):
    axes = []
    for v, interval in over.items():
        near = [
            e + d
            for e in {*ENDS, 20, -20, 10**6}
            if abs(e) != oo
            for d in (0, *NUDGES[2:], Rational(1, 10**14))
        ]
        near += [Rational(rng.randrange(-3000, 3000), 997) for _ in range(30)]
        inside = (
            c
            for c in sorted(map(Rational, near))
            if float(interval.start) <= c.p / c.q <= float(interval.end)
        )
        ends = {interval.start: interval.left_open, interval.end: interval.right_open}
        inside = (c for c in inside if not ends.get(c))
        axes.append(
            [c for c in inside if (c.q == 1 or not v.is_integer) and (c or not v.is_nonzero)]
        )
    grid = list(itertools.product(*axes))
    return [dict(zip(over, p, strict=True)) for p in rng.sample(grid, min(count, len(grid)))]


def judge(rng, found, left, relation, right, over):
    said = f"{found.verdict}: {left} {relation} {right} on {over}"
    big, small = (right, left) if relation[0] == "<" else (left, right)
    if found.verdict == "proved":
        for point in points(rng, over):
            slack = gap(big, small, point)
            assert slack is None or slack >= 0, f"{said}, false at {point}"
            assert relation != "==" or not slack, f"{said}, false at {point}"
            if slack == 0 and "=" not in relation:
                assert (big - small).subs(point) != 0, f"{said}, equal at {point}"
    names = {str(v): v for v in over}
    point = {names[k]: exact(c) for k, c in found.counterexample.items() if k in names}
    if point and set(point) >= (big - small).free_symbols | big.free_symbols:
        assert all(c in over[v] and sympy.check_assumptions(c, v) for v, c in point.items()), said
        slack = gap(big, small, point)
        assert slack is None or slack <= 0 or relation == "==", f"{said}, true at {point}"
        assert slack != 0 or relation in "<>" or (big - small).subs(point) != 0, said
    return str(found.verdict)


def disguised(rng, end):
    """A number as a user might pass it."""
    if not end.is_Rational:
        return rng.choice([end, float(end)])
    return rng.choice(
        [
            end,
            str(end),
            Fraction(end.p, end.q),
            end.p / end.q,
            np.float64(end.p / end.q),
            np.int32(end.p) if end.q == 1 else end,
        ]
    )


def fuzz_prove(rng):
    left, relation, right, over = statement(rng)
    given = {
        v: s if s.left_open or s.right_open else (disguised(rng, s.start), disguised(rng, s.end))
        for v, s in over.items()
    }
    hinted = [v for v in over if rng.random() < 0.25 and "=" in relation]
    tight = {v: rng.choice([0, 1, -1, *(u for u in over if u not in hinted)]) for v in hinted}
    try:
        found = prove(
            left, relation, right, over=given, tight=tight, max_cells=30, max_work=150_000
        )
    except ValueError as error:
        assert "cannot enclose" in str(error)  # noqa: PT017
        return "refused"
    return judge(rng, found, left, relation, right, over)


@contextmanager
def blindfold(used, favoured=None):
    """Hide the samples that show a goal to be false, so that only rigour can reject it.

    A favoured method is tried early, so that a rare one gets its turn.
    """
    searches = []
    methods = [*METHODS[:3], *sorted(METHODS[3:], key=lambda method: method.__name__ != favoured)]

    def majority(goal, form, region=None):
        seen = goal.sides(form, region)
        if form == goal.form:
            return 1
        return 0 if min(seen.count(1), seen.count(-1)) > len(seen) / 4 else 1 - 2 * (sum(seen) < 0)

    def counted(method):
        def attempt(goal, *arguments):
            if favoured == "concave" and method.__name__ == "monotone" and not goal.line:
                return None
            proof = method(goal, *arguments)
            used[method.__name__] += proof is not None
            return proof

        return attempt

    def watched(_):
        searches.append(goals.ProofSearch([counted(method) for method in methods]))
        return searches[-1]

    inner = {
        name: counted(derivatives.__globals__[name])
        for name in ("monotone", "concave", "at_turns", "near_an_end")
    }
    with (
        mock.patch.object(goals.Goal, "guess", majority),
        mock.patch.object(calculus, "ProofSearch", watched),
        mock.patch.object(splitting, "dips", return_value=[]),
        mock.patch.dict(cells.__globals__, dips=lambda *_: []),
        mock.patch.dict(derivatives.__globals__, inner),
    ):
        yield searches


def fuzz_methods(rng):
    """Calculus alone and blindfolded. Every goal that it proves on the way is checked too."""
    left, relation, right, over = statement(rng)
    slack = right - left if relation[0] == "<" else left - right
    domain = Domain(left, right, spans=over)
    with blindfold(USED, rng.choice([None, "concave", "substitution"])) as searches:
        try:
            found = calculus.by_calculus("", slack, over, "=" not in relation, domain, 100_000)
        except (Undefined, ValueError) as error:
            assert isinstance(error, Undefined) or "cannot enclose" in str(error)  # noqa: PT017
            return "refused"
    with ctx.workprec(400):
        for (form, _, strict), proof in searches[0]._proved.items():
            for point in filter(proof.region.holds, proof.region.samples):
                assert not (point(form) <= 0 if strict else point(form) < 0), proof.words()
    return judge(rng, found, left, relation, right, over)


def fuzz_algebra(rng):
    """A form's value, derivative and limit, against the formula's own numbers."""
    x = Symbol("x")
    f = statement(rng)
    try:
        f = (f[0] - f[2]).subs({v: x if i == 0 else Rational(1, 3) for i, v in enumerate(f[3])})
    except ValueError:
        return "not real"
    f *= rng.choice([1, 1 / x, x**-2, x, 1 / log(x), exp(x), x**-3])
    low, high = rng.choice([(0, Rational(1, 4)), (Rational(3, 4), 1), (2, oo), (-oo, -2)])
    end, inside = (
        int(high in (1, oo)),
        Rational(1, 7) if low == 0 else Rational(6, 7) if high == 1 else 3 * sympy.sign(high),
    )
    with ctx.workprec(256), allowance(100_000), mpmath.workdps(600), suppress(Stuck, OutOfWork):
        goal = goals.Goal(number(0), Region({}), False, 24, goals.ProofSearch(METHODS))
        ends = [float(e) if abs(e) == oo else FormReader(goal)(exact(e)) for e in (low, high)]
        goal = goals.Goal(number(0), Region({"x": tuple(ends)}), False, 24, goal.search)
        form, at = FormReader(goal)(f), mpmath.mpf(inside.p) / inside.q
        point, step = Point({"x": Point({})(FormReader(goal)(inside))}), mpmath.mpf(10) ** -40
        here, there = value(f, {x: at}), value(f, {x: at + step})
        if here is None or abs(here) > 1e20:
            return "too large"
        for ours, theirs in ((form, here), (goal.derivative(form, "x"), (there - here) / step)):
            assert not abs(point(ours) - float(theirs)) > 1e-9 * (1 + abs(float(theirs))), f
        limit = goal.limit(form, "x", end)
        edge, side = (high, -1) if end else (low, 1)
        far = [mpmath.mpf(10) ** k for k in (10, 60)]
        places = [{x: -side * d if abs(edge) == oo else int(edge) + side / d} for d in far]
        near = [value(f, place) for place in places]
        with mpmath.workdps(700):
            finer = [value(f, place) for place in places]
        if None in near + finer:
            return "too large"
        if not all(mpmath.almosteq(a, b, 1e-20) for a, b in zip(near, finer, strict=True)):
            return "lost to rounding"
        if isinstance(limit, Form):
            first, last = (abs(v - float(Point({})(limit))) for v in near)
            assert last < 1e-9 * (1 + abs(near[1])) or last < 0.95 * first, (f, edge)
        else:
            first, last = (v * math.copysign(1, limit) for v in near)
            assert last > first, (f, edge)
        return "checked"
    return "not reached"


def fuzz_identity(rng):
    x, y = (Symbol(name, **rng.choice(DECLARED)) for name in "xy")
    with suppress(ValueError, TypeError):
        a, b = (formula(rng, [x, x, y], rng.randrange(2)) for _ in range(2))
        left, right = rng.choice(
            [
                (log(a * b), log(a) + log(b)),
                (log(a**2), 2 * log(a)),
                (sqrt(a**2), a),
                (sqrt(a * b), sqrt(a) * sqrt(b)),
                (log(exp(a)), a),
                (Abs(a - b), a - b),
                (Max(a, b) + Min(a, b), a + b),
                ((a**2) ** b, a ** (2 * b)),
                (sympy.cosh(a) ** 2, 1 + sympy.sinh(a) ** 2),
                (log(a**2 * b), 2 * log(-a) + log(b)),
            ]
        )
        right += rng.choice([0, 0, 0, Rational(1, 10**30), Max(0, x - 19)])
        if not (left - right).has(sympy.nan, sympy.zoo, sympy.I):
            over = {v: span(rng, v) for v in (x, y)}
            return lambda: judge(rng, identity(left, right, over=over), left, "==", right, over)
    return lambda: "skipped"


def fuzz_for_each(rng):
    values, power, bound = (
        [rng.randrange(1, 100) for _ in range(3)],
        rng.randrange(40),
        10 ** rng.randrange(60),
    )
    array = np.array(values, rng.choice([np.int8, np.uint8, np.int32, np.int64]))
    if rng.random() < 0.5:
        found = for_each("", lambda n: bound - n**power, [{"n": n} for n in array])
    else:
        found = for_each("", lambda n: bound - (n**power).max(), [{"n": array}])
    with mpmath.workdps(DIGITS):
        assert found.verdict == (
            "exact" if mpmath.power(max(values), power) <= bound else "refuted"
        )
    return str(found.verdict)


USED = Counter()  # How many goals each method has proved under the blindfold.
FUZZERS = {
    "prove": fuzz_prove,
    "methods": fuzz_methods,
    "algebra": fuzz_algebra,
    "identity": lambda rng: fuzz_identity(rng)(),
    "for_each": fuzz_for_each,
    "deduction": fuzz_deduction,
}


def run(name, cases, seed):
    outcomes = Counter()
    for case in range(cases):
        try:
            outcomes[FUZZERS[name](random.Random(f"{name} {seed} {case}"))] += 1
        except Exception as error:
            error.add_note(f"fuzzing {name}, seed {seed}, case {case}")
            raise
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=FUZZERS)
    options = parser.parse_args()
    for name in [options.only] if options.only else FUZZERS:
        started = time.process_time()
        outcomes = run(name, options.cases, options.seed)
        print(f"{name}: {dict(outcomes)} in {time.process_time() - started:.0f} s", flush=True)
    print(f"goals proved blindfolded: {dict(USED)}")
