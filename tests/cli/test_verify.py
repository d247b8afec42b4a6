import json
import os
import subprocess
import sys
import textwrap
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from verify.checking.claim import Claim
from verify.checking.runner import Result
from verify.cli import app
from verify.evidence.record import Evidence, Verdict
from verify.report.overview import overview
from verify.report.run import MAIN_RESULTS, VerifierRun

HEADER = """
import verify
from verify import claim, prove
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.fixture
def own(tmp_path):
    def write(source):
        (tmp_path / "mine.py").write_text(HEADER + textwrap.dedent(source))
        return "mine.py"

    return write


def run(*arguments):
    return CliRunner().invoke(app, ["verify", *arguments], catch_exceptions=False)


def run_to_json(*arguments):
    result = run(*arguments, "--json", "out.json")
    with open("out.json", encoding="utf-8") as file:
        return result, json.load(file)


def test_version():
    assert version("prefixsim-jax") in CliRunner().invoke(app, ["--version"]).output


def test_json_has_the_promised_fields():
    result, report = run_to_json("A.1", "A.7/reveals", "--seed", "7", "--profile", "full")
    assert result.exit_code == 0
    assert (report["schema"], report["seed"], report["profile"]) == (1, 7, "full")
    assert report["versions"]["jax"] == version("jax")
    assert report["device"]["platform"]
    assert report["precision"] in ("float32", "float64")
    claims = {claim["id"]: claim for claim in report["claims"]}
    assert list(claims) == [
        *("A.1", "A.1/above", "A.1/below", "A.1/sum", "A.7/reveals", "A.7/reveals/corrected")
    ]
    assert all(claim["statement"] and claim["evidence"] for claim in claims.values())
    erratum = claims["A.7/reveals"]
    assert (erratum["verdict"], erratum["as_expected"]) == ("refuted", True)
    assert erratum["corrected_by"] == "A.7/reveals/corrected"
    assert "6.17" in erratum["touches"]
    assert erratum["command"] == "prefixsim verify A.7/reveals --seed 7 --profile full"


def test_an_id_selects_its_own_steps_and_no_longer_number():
    listed = [line.split()[0] for line in run("6.1", "--list").output.splitlines()[1:]]
    assert listed == ["6.1", "6.1/corrected"]
    assert "C.3" in run("C", "--list").output


def test_one_id_alone_is_explained():
    output = run("A.1").output
    for part in ("0 ≤ t ≤ 1/4", "line 1041", "B.7, B.9", "margin 0 at t = 0", "proved, "):
        assert part in output
    assert "line 1041" not in run("A.1", "A.2").output


def test_strict_fails_on_a_known_erratum():
    assert run("A.7/reveals").exit_code == 0
    assert run("A.7/reveals", "--strict").exit_code == 1
    assert run("A.1", "--strict").exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["6.99"], "unknown claim id '6.99'; did you mean 6.9"),
        (["Lemma b.11"], "did you mean B.11?"),
        (["a.1/abov"], "did you mean A.1/above"),
        (["\x1b[2J"], r"'\x1b[2J'"),
        (["--profile", "slow"], "slow"),
        (["--seed", "-1"], "--seed"),
        (["--list", "--json", "out"], "--list checks nothing"),
        (["absent.py"], "cannot load absent.py: No such file"),
    ],
)
def test_bad_usage_is_refused_by_name(arguments, cause):
    result = run(*arguments)
    assert result.exit_code == 2
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--json", "absent/out.json"], "its directory does not exist"),
        (["--html", "."], "it is a directory"),
        pytest.param(
            ["--json", "mine.py/out"], "Not a directory", marks=pytest.mark.needs("posix")
        ),
        (["--json", "out", "--html", "./out"], "a file of its own"),
        (["--json", "mine.py"], "would overwrite"),
    ],
)
def test_an_unwritable_output_is_refused_before_any_work(own, options, cause):
    result = run(own("open('started', 'w').close()"), *options)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert os.listdir() == ["mine.py"]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def broken(:", "mine.py, line 4: SyntaxError"),
        ("import no_such_module", "line 4: ModuleNotFoundError: No module named 'no_such_module'"),
        ("raise SystemExit(0)", "line 4: SystemExit"),
        ("@claim\ndef bare(ctx): ...", "line 4: TypeError"),
        ("a = claim('my.a', '', '', uses='A.1')(print)", "uses must be a list"),
        ("x = 1", "mine.py holds no claim"),
        ("a = claim('A.1', '', '')(print)", "taken by the paper; try 'my.A.1'"),
        ("a, b = (claim('my.a', '', '')(print) for _ in 'ab')", "two claims have the id 'my.a'"),
    ],
)
def test_a_file_that_fails_to_load_gets_a_clear_error(own, source, cause):
    result = run(own(source))
    assert result.exit_code == 2
    assert cause in result.stderr
    assert "Traceback" not in result.output


def test_a_file_can_import_its_neighbours_and_rest_on_the_paper(own, tmp_path):
    (tmp_path / "neighbouring_module.py").write_text("PREMISE = 'A.1'")
    source = """
        from neighbouring_module import PREMISE
        a = claim("my.a", "", "")(lambda ctx: ctx.rests_on(PREMISE))
    """
    result, report = run_to_json(own(source))
    assert result.exit_code == 0
    assert [(c["id"], c["verdict"]) for c in report["claims"]] == [("my.a", "proved")]
    assert report["claims"][0]["command"] == "prefixsim verify mine.py my.a --seed 0"


def test_a_crash_is_reported_and_loses_no_other_claim(own):
    source = """
        a = claim("my.a", "", "")(lambda ctx: 1 / 0)
        b = claim("my.b", "", "")(lambda ctx: prove(1, "<", 2))
        c = claim("my.c", "", "follows from the crash")(lambda ctx: ctx.rests_on("my.a"))
    """
    result, report = run_to_json(own(source))
    assert result.exit_code == 1
    assert [c["verdict"] for c in report["claims"]] == ["undecided", "proved", "undecided"]
    assert "ZeroDivisionError" in report["claims"][0]["error"]
    assert "my.a: its check crashed" in result.output
    assert "follows from the crash" not in result.output


@pytest.mark.parametrize(
    ("fields", "bound", "surprise"),
    [
        ("", 0, "it came out refuted"),
        ("erratum='wrong'", 2, "its erratum was not reproduced"),
        ("twin={'bound': 3}", 2, "its falsified twin came out proved"),
        ("twin={'misspelt': 0}", 2, "its falsified twin crashed"),
        ("twin={'bound': 0}", 2, None),
    ],
)
def test_anything_unexpected_gives_status_1(own, fields, bound, surprise):
    source = f"a = claim('my.a', '', '', {fields})(lambda ctx, bound={bound}: prove(1, '<', bound))"
    result, report = run_to_json(own(source), "--twins")
    assert (result.exit_code, report["passed"]) == ((1, False) if surprise else (0, True))
    assert (surprise or "1 of 1 falsified twin refuted") in result.output


def test_an_interrupt_shows_what_is_done_and_keeps_the_old_report(own, tmp_path):
    source = """
        a = claim("my.a", "finished first", "")(lambda ctx: prove(1, "<", 2))

        @claim("my.b", "", "")
        def b(ctx):
            raise KeyboardInterrupt
    """
    (tmp_path / "out.json").write_text('"old"')
    result, report = run_to_json(own(source))
    assert (result.exit_code, report) == (130, "old")
    assert "finished first" in result.output


def test_a_users_text_stays_text(own):
    source = r"""
        text = "[/bold] :smile: \x1b[2J"
        a = claim("[red]a", text, text, note=text, uses=[text])(
            lambda ctx: verify.Evidence("proved", text, text, leans_on=text)
        )
    """
    output = run(own(source), "[red]a").output
    assert output.count(r"[/bold] :smile: \x1b[2J") == 7
    assert "[red]a" in output
    assert "\x1b" not in output


def test_the_command_runs_where_the_terminal_has_no_greek():
    command = [sys.executable, "-m", "verify.cli", "verify", "A.1", "--json", "out.json"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    output = subprocess.check_output(command, env=environment, text=True)
    assert "Every claim checked holds." in output
    assert os.listdir() == ["out.json"]


def test_a_file_named_without_its_suffix_is_suggested(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").touch()
    assert "did you mean the file mine.py?" in CliRunner().invoke(app, ["verify", "mine"]).output


def test_the_overview_has_a_line_a_statement_and_steps_are_a_flag_away():
    short, long = run("A.1", "B.6").output, run("A.1", "B.6", "--steps").output
    assert "A.1/above" not in short
    assert "--steps lists them" in short
    assert "A.1/above" in long


@pytest.mark.parametrize(
    ("failing", "outcome"),
    [(None, "The main results stand."), ("6.17", "this run does not establish 6.17.")],
)
def test_a_long_report_opens_with_its_outcome(failing, outcome):
    def result(id):
        verdict = Verdict.UNDECIDED if id == failing else Verdict.PROVED
        return Result(Claim(id, "A title", "", list), (Evidence(verdict, "", ""),), 0.0)

    results = {id: result(id) for id in [*MAIN_RESULTS, *(f"my.{i}" for i in range(20))]}
    first, *_ = overview(VerifierRun({}, results, {}, "quick", 0.0), steps=False)
    assert first.plain.endswith(outcome)


def test_a_definition_leads_to_the_claim_that_checks_it(own):
    source = "a = claim('my.a', '', 'says so', defines=['my.d'])(lambda ctx: prove(1, '<', 2))"
    result = run(own(source), "my.d")
    assert "my.d is a definition, checked by my.a" in result.stderr
    assert "says so" in result.stdout


def test_errata_are_counted_once_and_listed_worst_first(own):
    source = """
        def wrong(id, **fields):
            return claim(id, "", "", erratum="wrong", **fields)(lambda ctx: prove(2, "<", 1))

        a, b = wrong("my.a", severity="range"), wrong("my.b", severity="gap")
        c, d = wrong("my.c", severity="gap", same_as="my.b"), wrong("my.d")
    """
    result, report = run_to_json(own(source))
    assert report["severities"] == {"gap": 1, "false": 1, "slip": 0, "range": 1}
    assert [c["severity"] for c in report["claims"]] == ["range", "gap", "gap", "false"]
    assert report["counts"]["refuted"] == 4
    assert "3 known errata reproduced (1 gap, 1 false step, 1 range remark)" in result.output
    assert result.output.index("Errata, gap") < result.output.index("Errata, range")


def test_the_counts_say_what_is_taken_on_trust(own):
    source = """
        a = claim("my.a", "", "")(lambda ctx: prove(1, "<", 2))
        b = claim("my.b", "", "")(lambda ctx: ctx.rests_on("my.a").leaning_on("Pinsker"))
        c = claim("my.c", "", "")(lambda ctx: ctx.rests_on("my.b").arguing("clearly"))
        d = claim("my.d", "", "")(lambda ctx: ctx.rests_on("my.c"))
    """
    result, report = run_to_json(own(source))
    assert [c["basis"] for c in report["claims"]] == ["computed", "cited", "argued", "argued"]
    assert "4 proved: 1 computed, 1 cited, 2 argued" in result.output
    assert "clearly" in run("mine.py", "my.d").output


def test_a_twin_that_only_a_cross_check_refutes_is_not_caught(own):
    source = """
        @claim("my.a", "", "", twin={"bound": 0})
        def a(ctx, bound=2):
            return [prove(3, "<=", 3), prove(1, "<", bound).as_cross_check()]
    """
    result = run(own(source), "--twins")
    assert result.exit_code == 1
    assert "refuted by a cross-check alone" in result.output
