"""Random derivations from true statements. mpmath judges every fact that comes out as proved.

A fact must hold wherever its conditions do, and a goal wherever its author said it should.
"""

from contextlib import suppress
from functools import cache

import mpmath
import sympy
from sympy import FiniteSet, Interval, Rational, Symbol, atanh, exp, log, oo, sqrt
from sympy.core.function import AppliedUndef

from verify.evidence.deduction import STEP, Statement, Total, by_cases, deduce, induction, varying
from verify.evidence.formulas import Max, xlogx

x, y, u = Symbol("x"), Symbol("y", real=True), Symbol("u", nonnegative=True)
t, n, j = Symbol("t", positive=True), Symbol("n", integer=True, nonnegative=True), Symbol("j")
(mu,) = varying("mu", j)
SYMBOLS = [x, y, u, t, n, j, STEP]
HALF, HAIR = Rational(1, 2), Rational(1, 10**20)
ENDS = [-oo, -1, 0, 0, HALF, 1, 1, 2, 3, oo, oo]
PLACES = [Rational(k) for k in (-2, -1, "-1/2", 0, 0, "1/4", "1/2", "3/4", 1, 1, "3/2", 2, 3, 5)]
# SymPy takes the first two for negative and for 0.
CONSTANTS = [atanh(1 - Rational(1, 10**9)), 10**20 * log(1 + exp(-40)), log(2), -1, 0, HALF, 2]
TRUE = [
    (x**2, ">=", x, {x: (1, oo)}),
    (x**2, "<=", x, {x: (0, 1)}),
    (x, "<=", y, {x: (0, y)}),
    (x, ">", y, {x: Interval.open(y, oo)}),
    (t, ">", 0),
    (u, ">=", 0),
    (n**2, ">=", n, {n: (1, oo)}),
    (log(t), "<=", t - 1),
    (exp(x), ">=", 1 + x),
    (xlogx(x), ">=", x - 1, {x: (0, oo)}),
    (Max(x, 1), "<=", 1, {x: (-oo, 1)}),
    (sympy.Max(y, 1), ">=", y),
    (abs(y), "=", y, {y: (0, oo)}),
    (abs(y), ">=", -y),
    (1 / x**2, ">", 0, {x: Interval.open(0, oo)}),
    (mu, ">", 0),
]
TINY = mpmath.mpf(10) ** -100


@cache
def _start(index):
    statement = Statement(*TRUE[index])
    return statement.checked() if statement.relation == "=" else deduce(statement)


def _range(rng):
    low, high = rng.choice(ENDS), rng.choice([*ENDS, *ENDS, y, y / 2, CONSTANTS[0]])
    if rng.random() < 0.1:
        return FiniteSet(*rng.sample(PLACES, 2))
    return (
        (low, high) if rng.random() < 0.6 else Interval(low, high, *rng.choices([False, True], k=2))
    )


def _ranges(rng, *formulas, share=0.6):
    symbols = sympy.ordered({s for formula in formulas for s in formula.atoms(Symbol)})
    return {s: _range(rng) for s in symbols if rng.random() < share}


def _term(rng):
    a, b = rng.choices([x, x, y, u, t, n, j, mu], k=2)
    options = [a, a, -a, a / 2, a + 1, a - b, a * b, 1 / a, sqrt(a), rng.choice(CONSTANTS)]
    return sympy.S(rng.choice(options))


def _step(rng, pool):
    """A new fact, and the ranges on which its author would read it."""
    fact, other = rng.choice(pool[-3:]), rng.choice(pool)
    old, kind = fact.statement, rng.randrange(12)
    if kind < 2:
        keys = sympy.ordered({a for f in fact.formulas for a in f.atoms(Symbol, AppliedUndef)})
        return fact.at({rng.choice([*keys, x]): _term(rng)}), None
    if kind < 5:
        rules = [-fact, fact.times(_term(rng)), fact.summed(rng.choice([j, x])), fact.weakened()]
        return rng.choice([*rules, fact.through(rng.choice([exp, sqrt]))]), None
    if kind == 5:
        k = rng.choice([n, u])
        sides = rng.choice([(2**k, k**2), (k**2, k), (2**k, k), ((1 + x) ** k, 1 + k * x)])
        where = rng.choice([{}, {}, {STEP: _range(rng)}, {k: _range(rng)}, {x: _range(rng)}])
        goal = Statement(sides[0], ">=", sides[1])
        weight = rng.choice([1, 1, 2, 1 + x])
        found = induction(goal, k, [], [], weight=weight, where=where, max_work=50_000)
        where.pop(STEP, None)
        return found, {**where, 2 * k: sympy.Range(0, 20, 2)}
    used = [fact, other][: rng.choice([1, 1, 2])]
    slack = sum(each.statement.slack for each in used) + rng.choice([0, 0, 0, 0, -HAIR, _term(rng)])
    where = _ranges(rng, slack, share=0.2)
    over = {s: span for s, span in _ranges(rng, slack).items() if s not in where}
    known = {
        total: rng.choice([sympy.S.One, y]) for total in slack.atoms(Total) if rng.random() < 0.4
    }
    goal = Statement(slack.xreplace(known), rng.choice([">=", ">=", ">=", ">", "="]), 0, over)
    options = {"known": known, "where": where, "max_work": 50_000}
    if kind == 6:
        s, cut = rng.choice([*sympy.ordered(old.slack.atoms(Symbol)), x]), rng.choice(PLACES)
        pieces = Interval(-oo, cut), Interval(cut + rng.choice([0, 0, 1]), oo, rng.random() < 0.5)
        parts = (Statement(goal.left, goal.relation, 0, {**over, s: piece}) for piece in pieces)
        found = by_cases(goal, *(deduce(part, *used, **options) for part in parts), **options)
    else:
        found = deduce(goal, *used, **options)
    return found, {**over, **where, **{total - value: (0, 0) for total, value in known.items()}}


def value(node, point, index_sets):
    """None where a part is not a real number."""
    if node in (oo, -oo):
        return mpmath.mpf(float(node))
    if node.is_Atom:
        return point[node] if node.is_Symbol else mpmath.mpf(node.evalf(mpmath.mp.dps))
    if isinstance(node, Total):
        term, index = node.args
        parts = [value(term, point | {index: v}, index_sets) for v in index_sets[index]]
        return None if None in parts else mpmath.fsum(parts)
    parts = [value(part, point, index_sets) for part in node.args]
    name = node.func.__name__
    if None in parts or (name in ("exp", "Pow") and abs(parts[-1]) > 1e6):
        return None
    functions = {
        "Add": lambda *a: mpmath.chop(mpmath.fsum(a), TINY),
        "Mul": lambda *a: mpmath.fprod(a),
        "Pow": lambda a, b: a**b if a or b >= 0 else None,
        "xlogx": lambda a: a * mpmath.log(a) if a else a,
        "mu": lambda a: 1 / (1 + (a - 1) ** 2),
        "Max": max,
        "Abs": abs,
        "re": mpmath.re,
    }
    found = (functions.get(name) or getattr(mpmath, name))(*parts)
    return found if isinstance(found, mpmath.mpf) and mpmath.isfinite(found) else None


def _is_between(v, low, high, low_open, high_open):
    if v is None or low is None or high is None:
        return False
    gaps = (v - low, low_open), (high - v, high_open)
    return all(gap > TINY if is_open else gap > -TINY for gap, is_open in gaps)


def _meets(condition, at):
    v, span = at(condition.formula), condition.within
    inside = (_is_between(v, at(a.value), at(b.value), a.tilt, b.tilt) for a, b in span.pieces)
    return any(inside) and (not span.whole or abs(v - mpmath.nint(v)) < TINY)


def _is_in(formula, span, at):
    if isinstance(span, FiniteSet | sympy.Range):
        return any(_is_in(formula, (end, end), at) for end in span)
    ends = span.args if isinstance(span, Interval) else (*map(sympy.S, span), False, False)
    return _is_between(at(formula), at(ends[0]), at(ends[1]), *ends[2:])


def _judge(rng, fact, reading):
    """How many points bore on the fact."""
    allowed = {s: [p for p in PLACES if sympy.check_assumptions(p, s)] for s in SYMBOLS}
    tried = 0
    for _ in range(60):
        sets = {s: [mpmath.mpf(rng.choice(allowed[s]))] for s in SYMBOLS}
        for s in sympy.ordered(fact.indices):
            sets[s].append(mpmath.mpf(rng.choice(allowed[s])))
        points = [{s: v[0] for s, v in sets.items()}]
        for s in fact.indices:
            points += [point | {s: sets[s][1]} for point in points]
        views = [lambda f, p=p, sets=sets: value(f, p, sets) for p in points]
        covered = all(_meets(each, at) for each in fact.conditions for at in views) or (
            reading is not None
            and all(_is_in(*each, at) for each in reading.items() for at in views)
        )
        left, right = views[0](fact.statement.left), views[0](fact.statement.right)
        if covered and left is not None and right is not None:
            gap, tried = (
                mpmath.chop((left - right) / (abs(left) + abs(right) or 1), TINY),
                tried + 1,
            )
            holds = {"<": gap < 0, "<=": gap <= 0, "=": gap == 0, ">=": gap >= 0, ">": gap > 0}
            assert holds[fact.statement.relation], f"{fact.statement} is false at {sets}: {reading}"
    return tried


def fuzz_deduction(rng):
    pool, deduced = [_start(rng.randrange(len(TRUE))) for _ in range(2)], 0
    for _ in range(10):
        with suppress(ValueError), mpmath.workdps(150):  # A refusal is never wrong.
            fact, reading = _step(rng, pool)
            if all(each.verdict == "proved" for each in fact.evidence):
                pool.append(fact)
                deduced += _judge(rng, fact, reading) > 0 and reading is not None
    return "proved" if deduced else "nothing deduced"
