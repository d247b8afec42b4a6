import subprocess
import sys
from fractions import Fraction

import jax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import verify
from verify import Evidence, Verdict, claim
from verify.checking.claim import index
from verify.checking.runner import FALSE_ALARM_BUDGET, Runner
from verify.evidence.record import Curve, Margin, verdict_of

STRONGEST_FIRST = ["proved", "exact", "tested", "conditional", "undecided", "refuted"]


def said(verdict, **fields):
    return Evidence(verdict, "decree", "so it is", **fields)


def declared(id, check, **fields):
    return claim(id, "title", "statement", **fields)(check)


def result_of(check, *others, **fields):
    return Runner(index([declared("c", check, **fields), *others])).result("c")


@given(st.lists(st.sampled_from(STRONGEST_FIRST), min_size=1))
def test_a_claim_is_as_weak_as_its_weakest_part(parts):
    assert verdict_of(map(said, parts)) == STRONGEST_FIRST[max(map(STRONGEST_FIRST.index, parts))]


@pytest.mark.parametrize(
    ("cross_check", "verdict"),
    [("tested", "proved"), ("undecided", "undecided"), ("refuted", "refuted")],
)
def test_a_cross_check_counts_only_when_it_fails(cross_check, verdict):
    assert verdict_of([said("proved"), said(cross_check).as_cross_check()]) == verdict


@pytest.mark.parametrize("evidence", [[], [said("proved").as_cross_check()]])
def test_no_evidence_is_no_pass(evidence):
    result = result_of(lambda ctx: evidence)
    assert result.verdict is Verdict.UNDECIDED
    assert not result.as_expected


@pytest.mark.parametrize("verdict", STRONGEST_FIRST)
def test_an_erratum_must_be_refuted(verdict):
    result = result_of(lambda ctx: said(verdict), erratum="wrong")
    assert result.as_expected == (verdict == "refuted")


def test_a_crash_keeps_earlier_evidence_and_is_never_expected():
    def check(ctx):
        yield said("refuted")
        sys.exit(3)

    result = result_of(check, erratum="wrong")
    assert [e.verdict for e in result.evidence] == ["refuted", "undecided"]
    assert "SystemExit" in result.error
    assert not result.as_expected


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        (lambda ctx: True, "must yield Evidence, not bool"),
        (lambda ctx: None, "must yield Evidence, not NoneType"),
        (lambda ctx: said("obvious"), "not a valid Verdict"),
        (lambda ctx: said("proved", margin=0.5), "must be a Margin"),
        (lambda ctx: Curve("line", [1, 2], [1]), "2 x and 1 y"),
        (lambda ctx: ctx.rests_on("nowhere"), "no claim has the id 'nowhere'"),
    ],
)
def test_a_malformed_check_is_reported_with_its_cause(check, cause):
    assert cause in result_of(check).evidence[-1].summary


def test_evidence_holds_only_what_a_report_can_write():
    found = said("refuted", margin=Margin(Fraction(-1, 2), 3), counterexample={1: Fraction(1, 3)})
    assert (found.margin.value, found.margin.at) == (-0.5, "3")
    assert found.counterexample == {"1": "1/3"}


@pytest.mark.parametrize(("premise", "verdict"), [("exact", "exact"), ("refuted", "undecided")])
def test_a_premise_passes_on_its_strength_but_not_its_refutation(premise, verdict):
    used = declared("p", lambda ctx: said(premise, leans_on="Pinsker"))
    result = result_of(lambda ctx: ctx.rests_on("p"), used)
    assert result.verdict == verdict
    assert result.evidence[0].leans_on == ("Pinsker",)


def test_a_circular_argument_is_undecided():
    used = declared("p", lambda ctx: ctx.rests_on("c"))
    assert result_of(lambda ctx: ctx.rests_on("p"), used).verdict is Verdict.UNDECIDED


def test_steps_leave_out_errata_and_other_statements():
    others = [declared(id, lambda ctx: said("proved")) for id in ("c/a/corrected", "c/b", "cc/d")]
    others.append(declared("c/a", lambda ctx: said("refuted"), erratum="wrong"))
    result = result_of(lambda ctx: ctx.argument("joined", *ctx.steps()), *others)
    assert result.verdict is Verdict.CONDITIONAL
    assert [e.summary.split()[0] for e in result.evidence] == ["c/a/corrected", "c/b", "joined"]


def test_the_margin_is_the_least_that_sets_the_verdict():
    parts = [said("proved", margin=Margin(value, "here")) for value in (3, 2, 1)]
    assert result_of(lambda ctx: [*parts[:2], parts[2].as_cross_check()]).margin.value == 2


def test_randomness_depends_on_the_seed_and_the_id_alone():
    def check(ctx):
        draws = [ctx.rng().integers(2**62), ctx.rng().integers(2**62), jax.random.bits(ctx.key())]
        return [Evidence("tested", "draw", str(draw)) for draw in draws]

    def draws(seed, *order):
        runner = Runner(index(declared(id, check) for id in "ab"), seed)
        return [[e.summary for e in runner.result(id).evidence] for id in order][-1]

    assert draws(0, "a") == draws(0, "b", "a")
    assert len({*draws(0, "a"), *draws(0, "b"), *draws(1, "a")}) == 9


def test_the_false_alarm_budget_cannot_be_overspent():
    spent = []

    def greedy(ctx):
        while True:
            spent.append(ctx.alpha())

    assert "select fewer claims" in result_of(greedy).error
    assert sum(spent) == pytest.approx(FALSE_ALARM_BUDGET)


def test_claims_are_in_the_papers_order():
    lines = {"6.9": 1, "6.9/b": 2, "6.9/b/corrected": 9, "6.9/a": 3, "6.9/extended": 1}
    lines |= {"6.10": 4, "A.1": 5}
    shuffled = sorted(lines, key=len)
    assert list(index(declared(id, said, line=lines[id]) for id in shuffled)) == list(lines)


@pytest.mark.parametrize("id", ["", "two words", "bell\a"])
def test_an_id_is_one_printable_word(id):
    with pytest.raises(ValueError, match="one printable word"):
        declared(id, said)


def test_assert_verified_shows_the_evidence_of_a_failure():
    def below(ctx, bound=1):
        return verify.prove("0.5", "<", bound)

    verify.assert_verified(declared("my.a", below, twin={"bound": 0}))
    with pytest.raises(AssertionError, match=r"twin of my\.a is proved"):
        verify.assert_verified(declared("my.a", below, twin={"bound": 2}))
    with pytest.raises(AssertionError, match=r"(?s)my\.a is refuted.*margin -0\.5"):
        verify.assert_verified(declared("my.a", lambda ctx: below(ctx, 0)))


def test_own_claims_rest_on_the_papers_and_on_each_other():
    first = declared("my.a", lambda ctx: ctx.rests_on("A.1"))
    second = declared("my.b", lambda ctx: ctx.rests_on("my.a"))
    assert verify.check(second, among=[first, second]).verdict is Verdict.PROVED
    with pytest.raises(ValueError, match="taken by the paper"):
        verify.check(declared("A.1", said))
    with pytest.raises(ValueError, match="names several claims"):
        verify.check("A")


def test_every_public_name_exists():
    assert all(callable(getattr(verify, name)) for name in verify.__all__)


def test_the_package_and_the_command_import_nothing_heavy():
    heavy = {"jax", "numpy", "sympy", "flint", "matplotlib"}
    code = f"import sys, verify.cli; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
