"""If a and b are positive, then a ≥ b exactly when log a ≥ log b. This removes an exponential."""

from contextlib import suppress

from verify.evidence.prover.algebra.functions import log
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.work import Stuck, share


def logarithms(goal: Goal) -> Proof | None:
    # Derivatives deal well with exp(x), and badly with exp(x log x) or exp(x y).
    awkward = [
        atom
        for atom in goal.form.atoms
        if atom.kind == "exp" and atom.variables and not (atom.depth == 1 and atom.inner.atom)
    ]
    if any(atom.kind in ("log", "erfc", "atan") and atom.variables for atom in goal.form.atoms):
        awkward = [atom for atom in awkward if atom.depth > 1 or not goal.line]
    for atom in awkward[::-1][:2]:
        terms = [c * atom.form**k for k, c in goal.form.by_powers(atom).items()]
        if sorted(map(goal.guess, terms)) == [-1, 1]:
            big, small = sorted(terms, key=goal.guess, reverse=True)
            with suppress(Stuck), share(0.5):
                part = goal.need(log(big, goal.sign) - log(-small, goal.sign))
                return goal.because("by the logarithms of the parts it adds and subtracts", part)
    return None
