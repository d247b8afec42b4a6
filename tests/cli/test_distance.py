"""`prefixsim distance`. Each interval is asked for at alpha = 1e-6, its false-failure rate."""

import json
import os
import sys
from decimal import Decimal

import jax
import pytest
from typer.testing import CliRunner

from verify.cli import app

SAMPLERS = """
import numpy as np

rng, calls = np.random.default_rng(0), 0

def ones(prefix, count):
    return np.tile([*prefix, *[1] * (2 - len(prefix))], (count, 1))

def fair(prefix, count):
    return rng.integers(2, size=count)

def flaky(prefix, count):
    global calls
    calls += 1
    if calls > 300:
        raise OSError("gone [red]\\x1b[2J")
    return fair(prefix, count)

def copying(formula, count):
    x = rng.integers(2, size=(count, formula.variables))
    x[:, 1] = x[:, 0]
    return x

def reseeded(prefix, count):
    x = np.random.default_rng(0).integers(2, size=(count, 8))
    x[:, : len(prefix)] = prefix
    return x

def honest(prefix, count):
    return rng.choice([x for x in [(0, 1), (1, 0), (1, 1)] if x[: len(prefix)] == prefix], count)

def handed(formula, prefix, count):
    assert formula.clauses == [(1, 2)]
    formula.clauses.append((1,))
    return honest(prefix, count)

def literals(cnf, count, seed):
    solutions = [(-1, 2), (-2, 1), (1, 2)]
    left = [s for s in solutions if all(set(s) & set(clause) for clause in cnf.clauses)]
    return np.random.default_rng(seed).choice(left, count)

def budgeted(prefix, count):
    global calls
    calls += count
    if calls > int(__import__("os").environ.get("BUDGET", 10**9)):
        raise OSError("out of credit")
    return honest(prefix, count)

def unconditioned(count):
    return honest((), count)

def interrupted(prefix, count):
    raise KeyboardInterrupt

def exits(prefix, count):
    raise SystemExit(0)
"""


def solved(*case):
    return pytest.param(*case, marks=pytest.mark.needs("pycmsgen"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    (tmp_path / "mine.py").write_text(SAMPLERS)
    (tmp_path / "or.cnf").write_text("p cnf 2 1\n1 2 0\n")
    (tmp_path / "none.cnf").write_text("p cnf 1 2\n1 0\n-1 0\n")
    (tmp_path / "bad.cnf").write_text("p cnf 1 1\n1 z 0\n")

    def run(arguments):
        common = ["distance", "--alpha", "1e-6", "--eps", "0.15", "--json", "out.json"]
        result, out = CliRunner().invoke(app, common + arguments.split()), tmp_path / "out.json"
        return result, json.loads(out.read_text()) if out.exists() else None

    return run


@pytest.mark.parametrize(
    ("arguments", "distance"),
    [
        ("--sampler mine:ones --n 2", 3 / 4),
        ("or.cnf --count 3 --sampler mine:ones", 2 / 3),
        ("or.cnf --count 3 --sampler mine:fair", 1 / 4),
        pytest.param(
            "--sampler mine.py:ones --against mine:fair --n 2", 3 / 4, marks=pytest.mark.slow
        ),
    ],
)
def test_a_sampler_of_ones_own(run, arguments, distance):
    result, found = run(arguments)
    assert result.exit_code == 0, result.output
    assert found["low"] <= distance <= found["high"] <= found["low"] + 0.3001
    assert 0 < found["samples"] <= found["worst_case_samples"]


@pytest.mark.needs("pycmsgen", "pyganak")
def test_cmsgen_says_what_it_measured(run):
    result, found = run("or.cnf --check-conditioning")
    assert result.exit_code == 0, result.output
    assert "under assumptions, not CMSGen's plain output" in result.output
    assert (found["schema"], found["n"], found["models"], found["seed"]) == (1, 2, 3, 0)
    assert found["low"] <= found["value"] <= found["high"]
    assert found["conditioning"]["tested"] == 2
    assert run("or.cnf --check-conditioning")[1] == found


def test_a_cap_ends_in_a_wider_interval(run):
    result, found = run("--sampler mine:fair --n 2 --max-samples 1e2")
    assert found["samples"] <= 100
    assert (found["low"], found["reached_eps"]) == (0, False)
    assert "the sample cap was reached" in result.output


def test_the_cost_alone_spends_nothing(run):
    _, found = run("--sampler mine:flaky --n 2 --cost")
    assert found["worst_case_samples"] > 0 == sys.modules["mine"].calls


def test_a_failing_sampler_leaves_its_result_so_far(run):
    result, found = run("--sampler mine:flaky --n 2 --eps 0.01")
    assert result.exit_code == 2
    assert "raised OSError: gone [red]\\x1b[2J" in result.output
    assert "(mine.py, line 16)" in result.output
    assert found["samples"] > 0 == found["low"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        solved("none.cnf", "unsatisfiable"),
        ("bad.cnf", "bad.cnf, line 2: expected an integer"),
        ("missing.cnf", "missing.cnf: No such file"),
        ("or.cnf --eps 0", "between 0 and 1"),
        ("or.cnf --n 5", "2 sampled variables"),
        ("or.cnf --json or.cnf", "would overwrite"),
        ("or.cnf --near 0.1", "both --near and --far"),
        ("or.cnf --near 0.3 --far 0.1", "--near < --far"),
        ("or.cnf --near nan --far 0.1", "--near < --far"),
        ("or.cnf --count 0", "positive whole number"),
        ("or.cnf --count 2.5", "positive whole number"),
        ("or.cnf --count 5 --sampler mine:ones", "cannot have so many"),
        ("or.cnf --count 4 --sampler mine:ones", "the count given"),
        solved("none.cnf --count 1", "unsatisfiable"),
        ("or.cnf --plot a.png", "needs --plain"),
        ("or.cnf --plain --plot a.txt", "must end in"),
        ("or.cnf --command absent-program", "no such executable"),
        ("or.cnf --command cat --sampler unigen", "not both"),
        ("or.cnf --checkpoint or.cnf", "exists"),
        ("or.cnf --timeout 5", "--timeout is for --command and unigen"),
        ("or.cnf --sampler mine:ones --timeout 5", "--timeout is for --command and unigen"),
        ("or.cnf --sampler unigen --timeout 0", "positive number of seconds"),
        ("--n 2", "give a FILE.cnf"),
        ("--sampler mine --n 2", "MODULE:FUNCTION"),
        ("--sampler mine:absent --n 2", "cannot load mine:absent"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, message):
    result, found = run(arguments)
    assert (result.exit_code, found) == (2, None)
    assert message in result.output
    assert result.output.count("\n") == 1


def test_a_conditioning_test_that_cannot_run_is_refused_first(run):
    result, found = run("--sampler mine:fair --n 2 --check-conditioning")
    assert (result.exit_code, found, "spent" in result.output) == (2, None, False)
    assert "whole strings" in result.output


def test_no_distance_is_printed_from_no_samples(run):
    result, _ = run("--sampler mine:ones --n 3")
    assert (result.exit_code, "distance" in result.output) == (2, False)


def test_a_cap_must_be_whole(run):
    result, found = run("--sampler mine:fair --n 2 --max-samples 1.5")
    assert (result.exit_code, found) == (2, None)
    assert "--max-samples must be a whole number" in result.output


def test_plain_output_with_a_witness_in_the_files_own_names(run, tmp_path):
    (tmp_path / "named.cnf").write_text("c 1 SSL bool\nc 2 $\\bad$\np cnf 2 1\n1 2 0\n")
    result, found = run("named.cnf --count 3 --plain --sampler mine:ones --plot out.svg")
    assert result.exit_code == 0, result.output
    assert 0.5 < found["low"] <= 2 / 3 <= found["high"]
    assert (found["witness"]["sampler"], found["frequencies"]) == (1, [1, 1])
    assert found["witness"]["reference"] == pytest.approx(1 / 3)
    assert "SSL (x1)" in found["witness"]["event"]
    assert "holds in 100.0% of the sampler's output" in result.output
    assert "SSL (x1): 100% against 67%" in (tmp_path / "out.svg").read_text("utf-8")


def test_a_large_support_says_what_plain_samples_cannot_do(run):
    result, found = run("--sampler mine:copying --n 24 --plain --max-samples 500")
    assert "plain samples cannot bring the high end down" in result.output
    assert (found["witness"]["event"], found["high"]) == ("x1 xor x2 = 0", 1)
    assert 0.3 < found["low"] <= 0.5


@pytest.mark.parametrize("mode", ["", "--plain"])
@pytest.mark.parametrize(
    ("arguments", "decision", "status"),
    [
        ("--sampler mine:ones", "far", 1),
        ("--sampler mine:honest", "close", 0),
        ("--sampler mine:honest --max-samples 20", "undecided", 3),
    ],
)
def test_a_decision_is_the_exit_status(run, mode, arguments, decision, status):
    result, found = run(f"or.cnf --count 3 --near 0.05 --far 0.45 {mode} {arguments}")
    assert (found["decision"], result.exit_code) == (decision, status)
    assert ("--plain measures" in result.output) == (not mode)


@pytest.mark.parametrize("mode", ["", "--plain"])
def test_a_sampler_that_repeats_gets_no_distance(run, mode):
    result, found = run(f"--sampler mine:reseeded --n 8 --near 0 --far 0.3 {mode}")
    assert (result.exit_code, found["low"], found["high"]) == (2, 0, 1)
    assert found["decision"] == "undecided"
    assert "batches repeat" in result.output
    assert "distance     unknown" in result.output


@pytest.mark.parametrize("arguments", ["--sampler mine:fair", "--sampler mine:copying --plain"])
def test_non_solutions_are_reported(run, arguments):
    result, found = run(f"or.cnf --count 3 --max-samples 500 {arguments}")
    assert (found["non_solution"], found["non_solutions"] > 0) == ([-1, -2], True)
    assert "are not solutions, such as -1 -2" in result.output


@pytest.mark.parametrize("mode", ["", "--plain"])
@pytest.mark.parametrize("name", ["honest", "literals", "handed"])
def test_a_function_is_handed_the_formula(run, mode, name):
    result, found = run(f"or.cnf --count 3 --sampler mine:{name} {mode}")
    assert (result.exit_code, found["low"], found["non_solutions"]) == (0, 0, 0)


def test_a_function_of_the_count_alone_serves_for_plain_output(run):
    assert run("or.cnf --count 3 --sampler mine:unconditioned --plain")[1]["low"] == 0
    assert "so use --plain" in run("or.cnf --count 3 --sampler mine:unconditioned")[0].output


@pytest.mark.needs("pycmsgen", "pyganak")
def test_a_weighted_target(run, tmp_path):
    (tmp_path / "w.cnf").write_text("c ind 1 2 0\np cnf 3 1\nw 1 0.9\nw 3 0.1\n1 2 0\n")
    result, found = run("w.cnf --plain --sampler mine:ones --eps 0.05")
    assert found["low"] <= 1 - 9 / 19 <= found["high"]
    assert (found["models"], found["weighted"]) == (3, True)
    assert "ignores the weights of variables that are not sampled" in result.output


@pytest.mark.needs("pycmsgen", "pyganak")
def test_one_solution_is_at_distance_0(run, tmp_path):
    (tmp_path / "one.cnf").write_text("p cnf 2 2\n-1 0\n2 0\n")
    conditioned, plain = (run(f"one.cnf {mode}")[1] for mode in ("", "--plain"))
    assert conditioned["low"] == plain["low"] == plain["value"] == 0


@pytest.mark.needs("pycmsgen")
@pytest.mark.parametrize("arguments", ["--cost", "--count 3 --plain"])
def test_no_counting_when_none_is_needed(run, monkeypatch, arguments):
    monkeypatch.setattr("prefixsim_jax.sat.engines.in_child", None)
    result, found = run(f"or.cnf {arguments}")
    assert (result.exit_code, "counting" in result.output) == (0, False)
    assert found["models"] == (None if arguments == "--cost" else 3)


@pytest.mark.needs("pycmsgen", "pyganak")
def test_a_huge_count_is_shown_and_opens(run, tmp_path):
    (tmp_path / "huge.cnf").write_text("p cnf 14400 1\n1 2 3 0\n")
    result, found = run("huge.cnf --plain --max-samples 1")
    assert "7·2^14397" in result.output
    assert Decimal(found["models"]) == 7 << 14397
    assert run(f"huge.cnf --cost --count {found['models']}")[1]["models"] == found["models"]


def test_an_interrupt_before_anything_is_known(run):
    result, _ = run("--sampler mine:interrupted --n 2")
    assert (result.exit_code, "distance     unknown" in result.output) == (130, True)


def test_a_sampler_that_exits_is_no_pass(run):
    assert run("--sampler mine:exits --n 2 --near 0 --far 0.5")[0].exit_code == 2


@pytest.mark.parametrize("mode", [pytest.param("", marks=pytest.mark.slow), "--plain"])
def test_a_checkpoint_resumes_a_sampler_that_seeds_itself(run, monkeypatch, mode):
    def afresh(arguments):
        sys.modules.pop("mine", None)
        return run(f"or.cnf --count 3 --sampler mine:budgeted {mode} {arguments}")

    whole = afresh("")[1]
    monkeypatch.setenv("BUDGET", str(whole["samples"] // 2))
    result, part = afresh("--checkpoint kept")
    assert result.exit_code == 2
    monkeypatch.delenv("BUDGET")
    resumed = afresh("--checkpoint kept")[1]
    assert resumed.pop("checkpoint") == {"replayed": part["samples"], "skipped": part["samples"]}
    assert resumed == whole
    assert afresh("--checkpoint kept")[1]["checkpoint"]["replayed"] == whole["samples"]
    assert sys.modules["mine"].calls == 0


@pytest.mark.needs("pycmsgen")
def test_a_checkpoint_is_extended_with_fresh_seeds_and_knows_its_run(run, tmp_path):
    (tmp_path / "wide.cnf").write_text("p cnf 40 1\n1 2 0\n")
    for cap in 32, 64:
        found = run(f"wide.cnf --count 3*2^38 --plain --checkpoint kept --max-samples {cap}")[1]
    assert found["checkpoint"] == {"replayed": 32, "skipped": 0}
    _, first, second = (tmp_path / "kept/sampler.jsonl").read_text().splitlines()
    assert first != second
    for arguments, other in ("or.cnf", "formula"), ("wide.cnf --sampler mine:fair", "sampler"):
        result, _ = run(f"{arguments} --checkpoint kept")
        assert (result.exit_code, f"is of another {other}" in result.output) == (2, True)


@pytest.mark.needs("pycmsgen", "pyunigen")
def test_unigen_is_uniform_on_few_solutions(run, tmp_path):
    (tmp_path / "free.cnf").write_text("p cnf 6 0\n")
    result, found = run("free.cnf --count 64 --plain --sampler unigen --max-samples 256")
    assert (result.exit_code, found["low"]) == (0, 0)


@pytest.mark.needs("pycmsgen", "pyunigen")
def test_unigen_keeps_to_the_time_limit(run):
    result, _ = run("or.cnf --count 3 --sampler unigen --timeout 1e-6")
    assert (result.exit_code, "took more than 1e-06 s" in result.output) == (2, True)


@pytest.mark.parametrize(
    ("package", "arguments"),
    [("pycmsgen", ""), ("pyganak", "--sampler mine:ones"), ("pyunigen", "--sampler unigen")],
)
def test_a_missing_package_is_named(run, monkeypatch, package, arguments):
    monkeypatch.setitem(sys.modules, package, None)
    result, _ = run(f"or.cnf {arguments}")
    assert (result.exit_code, f"error: {package} is missing" in result.output) == (2, True)


@pytest.mark.parametrize("function", [True, False])
def test_jax_starts_without_the_memory_of_a_gpu_and_leaves_no_setting(run, monkeypatch, function):
    def settings():
        return jax.config.values["jax_platforms"], os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE")

    def devices(*backend, real=jax.devices):
        seen.append(settings())
        return real(*backend)

    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    monkeypatch.setattr(jax, "devices", devices)
    monkeypatch.setattr("shutil.which", str)
    monkeypatch.setattr(
        "prefixsim_jax.sat.program._run", lambda *_: seen.append(settings()) or "11"
    )
    before, seen = settings(), []
    sampler = "--sampler mine:ones" if function else "--command mine"
    assert run(f"{sampler} --n 2 --plain --max-samples 1")[0].exit_code == 0
    assert seen[0] == ((before[0], "false") if function else ("cpu", None))
    assert {*seen[1:], settings()} == {before}
