"""Which claims rely on which, by the printed proofs, and so what an erratum touches."""

from collections.abc import Mapping

from verify.checking.catalogue import outline
from verify.checking.claim import ADDITIONS, Claim


def statement_of(id: str) -> str:
    """`6.9` for `6.9/tail`."""
    return id.partition("/")[0]


def is_added(id: str) -> bool:
    """Whether a claim is a repair, an extension or a stated belief: no step of a printed proof."""
    return any(step.endswith(("corrected", "belief", *ADDITIONS)) for step in id.split("/")[1:])


def repair_of(claims: Mapping[str, Claim], id: str) -> str | None:
    """The id of an erratum's corrected claim."""
    return repair if (repair := f"{id}/corrected") in claims else None


def printed_uses(claims: Mapping[str, Claim]) -> dict[str, set[str]]:
    """What each claim relies on directly. A statement relies on its steps."""
    uses = {id: set(claim.uses) & set(claims) for id, claim in outline(claims).items()}
    for id in claims:
        if "/" in id and not is_added(id) and statement_of(id) in claims:
            uses[statement_of(id)].add(id)
    return uses


def touched_by(claims: Mapping[str, Claim], id: str) -> list[str]:
    """The other statements whose printed proofs rely on a claim, directly or not."""
    uses, reached, frontier = printed_uses(claims), {id}, {id}
    while frontier:
        frontier = {user for user in claims if uses[user] & frontier and not is_added(user)}
        frontier -= reached
        reached |= frontier
    return [each for each in claims if each in reached and each != id and "/" not in each]
