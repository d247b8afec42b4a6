"""The whole paper, and every falsified twin. False-failure rate: 1e-6, the run's own budget."""

import re
from pathlib import Path

import pytest

from verify import Verdict, paper
from verify.checking.runner import FALSE_ALARM_BUDGET
from verify.report.run import VerifierRun

# The weakest verdict that each of the paper's 46 statements may have, or its repair if it is wrong.
AIMS = {
    Verdict.PROVED: "4.6 5.2 6.4 6.5 6.8 6.9 6.10 6.11 6.12 A.1 A.2 A.3 A.4 B.11 C.1 C.2 C.3",
    Verdict.EXACT: "3.2 3.5 4.3 5.1 5.3 5.4 6.2 6.16 A.5 A.6 B.5 B.6 B.7 B.8 B.9 B.10 B.12 B.13",
    Verdict.TESTED: "5.5 6.6 6.7",
    Verdict.CONDITIONAL: "1.1 1.2 1.3 4.7 6.13 6.14 6.17 A.7",
}
CLAIMS = paper()
# These compile and sample the library. `prefixsim verify` runs them, and so do the slow tests.
SAMPLED = re.compile(r"[LE]\..*|1\.2.*|5\.5|5\.4/extended")
# The twins of the fact sheet are quick. Each other one costs as much as its claim again.
QUICK_TWINS = re.compile(r"[BC]\..*")


def case(id, slow):
    return pytest.param(id, marks=[pytest.mark.slow] * bool(slow))


@pytest.mark.parametrize("id", [case(id, SAMPLED.fullmatch(id)) for id in CLAIMS])
def test_each_claim_is_as_expected(runner, id):
    result = runner.result(id)
    assert result.as_expected, result.error or result.evidence
    if result.claim.erratum:
        assert runner.result(f"{id}/corrected").verdict.holds


@pytest.mark.parametrize(
    "id", [case(id, not QUICK_TWINS.match(id)) for id, claim in CLAIMS.items() if claim.twin]
)
def test_each_twin_is_refuted(runner, id):
    twin = runner.twin(id)
    assert twin.caught, twin.error or twin.evidence


@pytest.mark.slow
def test_only_errata_and_arguments_lack_a_twin(runner):
    bare = [id for id, claim in CLAIMS.items() if not claim.twin and not claim.erratum]
    assert {runner.result(id).verdict for id in bare} == {Verdict.CONDITIONAL}


@pytest.mark.slow
def test_the_46_statements_reach_their_aims(runner):
    order, aims = list(Verdict), {id: aim for aim, ids in AIMS.items() for id in ids.split()}
    assert len(aims) == 46
    for id, aim in aims.items():
        found = runner.result(f"{id}/corrected" if CLAIMS[id].erratum else id).verdict
        assert order.index(found) <= order.index(aim), id


@pytest.mark.slow
def test_the_false_alarm_budget_is_kept(runner):
    spent = sum(each.false_alarm for id in CLAIMS for each in runner.result(id).evidence)
    assert 0 < spent <= FALSE_ALARM_BUDGET


def test_every_use_names_a_claim():
    assert {used for claim in CLAIMS.values() for used in claim.uses} <= set(CLAIMS)


@pytest.mark.slow
def test_only_one_proved_statement_is_left_to_prose(runner):
    """The recurrence for the expectation in 6.16 is our own step, and nothing checks it."""
    results = [runner.result(id) for id in CLAIMS if re.fullmatch(r"[1-6A-C]\.\d+", id)]
    argued = [r.claim.id for r in results if (r.verdict, r.basis) == ("proved", "argued")]
    assert argued == ["6.16"]


@pytest.mark.slow
def test_no_verdict_depends_on_a_clock(runner):
    methods = {each.method for id in CLAIMS for each in runner.result(id).evidence}
    assert "SymPy's simplify" not in methods


def test_every_numbered_definition_leads_to_a_claim():
    numbers = [f"2.{i}" for i in range(1, 15)] + [f"B.{i}" for i in range(1, 5)]
    numbers += ["3.1", "3.3", "3.4", "4.1", "4.2", "4.4", "4.5", "6.1", "6.3", "6.15"]
    reached = {*CLAIMS, *(number for claim in CLAIMS.values() for number in claim.defines)}
    assert set(numbers) <= reached


@pytest.mark.slow
def test_the_readme_gives_this_runs_counts(runner):
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    run = VerifierRun(CLAIMS, {id: runner.result(id) for id in CLAIMS}, {}, "quick", 0)
    assert f"Of {len(CLAIMS)} claims" in readme
    assert run.headline in readme
    for verdict in Verdict:
        if verdict.holds:
            bases = ", ".join(f"{count} {basis}" for basis, count in run.bases(verdict).items())
            assert f" {run.counts[verdict]} {verdict}: {bases}\n" in readme
