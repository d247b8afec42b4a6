"""SymPy's `simplify`, the last resort for an identity. It has no limit, so it runs as a program."""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from itertools import islice, product

import sympy
from sympy import Expr, Symbol

from verify.evidence.work import SECONDS_PER_UNIT, Stuck, remaining

_MAX_POINTS = 64


def simplifies_to_zero(formula: Expr, original: Expr, edges: dict[Symbol, list[Expr]]) -> bool:
    """Whether `simplify` gives 0, and the formula as first written is 0 at the edges too.

    Its rules hold for generic values, and an exception lies where a count is 0 or a range ends.
    """
    try:
        answer = subprocess.run(
            [sys.executable, "-m", __name__],
            input=pickle.dumps((formula, original, edges)),
            capture_output=True,
            timeout=remaining() * SECONDS_PER_UNIT,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            check=True,
        )
    except subprocess.TimeoutExpired:
        raise Stuck("SymPy's simplify did not finish") from None
    except (subprocess.CalledProcessError, pickle.PicklingError, AttributeError):
        return False
    return answer.stdout.strip() == b"True"


def _is_zero(formula: Expr, original: Expr, edges: dict[Symbol, list[Expr]]) -> bool:
    if sympy.simplify(formula) != 0:
        return False
    for point in islice(product(*edges.values()), _MAX_POINTS):
        with suppress(ValueError):  # A derivative cannot be taken in a number.
            value = sympy.simplify(original.subs(dict(zip(edges, point, strict=True))).doit())
            if value.is_number and value.is_finite and value.is_zero is False:
                return False
    return True


if __name__ == "__main__":
    print(_is_zero(*pickle.load(sys.stdin.buffer)))
