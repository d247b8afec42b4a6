"""Checking one claim from Python or pytest."""

from collections.abc import Iterable

from verify.checking.claim import Claim
from verify.checking.runner import Profile, Result, Runner
from verify.report.run import twin_outcome
from verify.report.terminal import describe
from verify.running.selection import beside_paper, select


def check(
    claim: Claim | str, *, among: Iterable[Claim] = (), seed: int = 0, profile: Profile = "quick"
) -> Result:
    """Check a claim of yours, or one by id. Its premises may be the paper's or those in `among`."""
    runner, id = _prepare(claim, among, seed, profile)
    return runner.result(id)


def assert_verified(
    claim: Claim | str, *, among: Iterable[Claim] = (), seed: int = 0, profile: Profile = "quick"
) -> None:
    """Raise `AssertionError` unless the claim comes out as declared and its twin is refuted."""
    __tracebackhide__ = True
    runner, id = _prepare(claim, among, seed, profile)
    result = runner.result(id)
    if not result.as_expected:
        wanted = "its erratum should be reproduced" if result.claim.erratum else "it should hold"
        raise AssertionError(_failure(f"{id} is {result.verdict}, but {wanted}", result))
    if result.claim.twin is not None:
        twin = runner.twin(id)
        if not twin.caught:
            heading = (
                f"the falsified twin of {id} is {twin_outcome(twin)}, but it should be refuted"
            )
            raise AssertionError(_failure(heading, twin))


def _prepare(
    claim: Claim | str, among: Iterable[Claim], seed: int, profile: Profile
) -> tuple[Runner, str]:
    if not isinstance(claim, Claim | str):
        raise TypeError(f"expected a claim or its id, not {type(claim).__name__}")
    id, own = (claim, []) if isinstance(claim, str) else (claim.id, [claim])
    claims = beside_paper([*among, *own])
    if id not in claims:
        raise ValueError(f"{id!r} names several claims: {', '.join(select(claims, [id]))}")
    return Runner(claims, seed, profile), id


def _failure(heading: str, result: Result) -> str:
    return "\n".join([heading, *map(describe, result.evidence), result.error or ""]).rstrip()
