"""If a ≥ 0 and a² ≥ b², then a ≥ b. This removes a root, as do higher powers."""

from contextlib import suppress

from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.goals import Goal, Proof
from verify.evidence.work import Stuck, share


def squares(goal: Goal) -> Proof | None:
    roots = [atom for atom in goal.form.atoms if atom.kind == "root" and atom.variables]
    if not roots:
        return None
    # Squaring a logarithm makes things worse, unless it stood under the root.
    others = [atom for atom in goal.form.atoms if atom.variables and atom.depth]
    if any(atom.kind != "root" for atom in others) and roots[-1].depth == 1:
        return None
    for atom in roots[::-1][:2]:
        terms = [c * atom.form**k for k, c in goal.form.by_powers(atom).items()]
        q = int(atom.scale.q)
        if len(terms) != 2:
            continue
        for big, other in (terms, terms[::-1]):
            if goal.guess(big) > 0 and goal.guess(big**q - (-other) ** q) > 0:
                with suppress(Stuck), share(0.5):
                    parts = goal.need(big, strict=False), goal.need(big**q - (-other) ** q)
                    words = f"by comparing {text(big)} and {text(-other)} to the power {q}"
                    return goal.because(words, *parts)
        if all(goal.guess(term) > 0 for term in terms):
            with suppress(Stuck), share(0.5):
                parts = goal.need(terms[0], strict=False), goal.need(terms[1])
                return goal.because("as the sum of two parts", *parts)
    return None
