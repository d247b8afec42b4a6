"""A proof as lines of text, each followed by the indented lines that it rests on."""

import re
from collections.abc import Iterator

from verify.evidence.prover.algebra.text import text
from verify.evidence.prover.goals import Proof
from verify.evidence.prover.regions import Region

_LONG = 30


def lines(proof: Proof) -> list[str]:
    """A long formula is called f1, f2, ..., and is written out where it first leads a line."""
    steps = list(_walk(proof, None, 0, set()))
    formulas = dict.fromkeys(text(step.form) for step, *_ in steps if step.form)
    names = {f: f"f{i}" for i, f in enumerate((f for f in formulas if len(f) > _LONG), 1)}
    found, defined = [], set()
    for step, depth, where, again in steps:
        words = step.words() + " (as above)" * again
        for formula in sorted(names, key=len, reverse=True):
            words = re.sub(rf"(?<!\w)\({re.escape(formula)}\)", names[formula], words)
        if step.form and (formula := text(step.form)) in names:
            lead = names[formula] if formula in defined else f"{names[formula]} = {formula}"
            words = lead + words.removeprefix(formula)
            defined.add(formula)
        found.append(f"{'  ' * depth}{where}{words}")
    return found


def _walk(
    step: Proof, outer: Region | None, depth: int, seen: set[Proof]
) -> Iterator[tuple[Proof, int, str, bool]]:
    ends = step.region.ends.items() if step.region else ()
    moved = any(outer is None or outer.ends.get(x) != pair for x, pair in ends)
    again = step in seen and bool(step.parts)
    seen.add(step)
    yield step, depth, f"for {step.region}: " if moved else "", again
    for part in () if again else dict.fromkeys(step.parts):
        if not part.routine:
            yield from _walk(part, step.region or outer, depth + 1, seen)
