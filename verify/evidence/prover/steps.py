"""A proof as lines of text, each followed by the indented lines that it rests on."""

from collections.abc import Iterator

from verify.evidence.prover.goals import Proof
from verify.evidence.prover.regions import Region


def lines(proof: Proof) -> Iterator[str]:
    seen: set[Proof] = set()

    def walk(step: Proof, outer: Region | None, indent: str) -> Iterator[str]:
        region = step.region or outer
        ends = region.ends.items() if region else ()
        moved = outer is None or any(outer.ends.get(x) != pair for x, pair in ends)
        where = f"for {step.region}, " if moved and step.region and ends else ""
        again = step in seen and bool(step.parts)
        yield f"{indent}{where}{step.words()}{' (as above)' * again}"
        seen.add(step)
        for part in () if again else step.parts:
            if not part.routine:
                yield from walk(part, region, indent + "  ")

    return walk(proof, None, "")
