"""Samplers and counters that are other processes."""

import json
import os
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

import prefixsim_jax as ps
from prefixsim_jax import sat

FORMULA = sat.Formula(3, [(1, 2)], (2, 1))
CLI = [sys.executable, "-m", "verify.cli", "distance"]
# A background job inherits an order to ignore Ctrl-C.
INTERRUPTIBLE = """
import signal, verify.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
verify.cli.main()
"""


@pytest.fixture
def script(tmp_path):
    pytest.importorskip("posix")

    def script(code, arguments="", **options):
        (path := tmp_path / "my sampler.sh").write_text(code)
        return sat.command(FORMULA, f"sh '{path}' {arguments}", **options)

    return script


def rows(oracle, count, prefix=()):
    return np.concatenate(list(oracle.batches(prefix, count))).tolist()


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running(pid):
    status = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True).stdout
    return status.strip()[:1] not in (b"", b"Z")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_programs_output_is_read_in_any_encoding(script, tmp_path, encoding):
    (tmp_path / "printed").write_text("1 -2 3 0\n-1 2 3 0\n-1 2 -3 0\n", encoding)
    assert rows(script(f"cat '{tmp_path}/printed'; exit 10"), 3) == [[0, 1], [1, 0], [1, 0]]


@pytest.mark.parametrize(("platform", "path"), [("win32", r"C:\my\s.exe"), ("linux", "C:mys.exe")])
def test_a_backslash_is_part_of_a_path_on_windows(monkeypatch, platform, path):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        words = sat.program.split(r'C:\my\s.exe "a b" #1')
    assert words == [path, "a b", "#1"]


def test_what_the_program_is_given(script, tmp_path):
    code = f'cat "$1" - >> {tmp_path}/seen; echo $2 $3 "$4" >> {tmp_path}/asked; echo 1 -2 0 > "$5"'
    assert rows(script(code, "{cnf} {count} {seed} '$HOME;{x}' {output}"), 2, (0,)) == [[1], [1]]
    assert (tmp_path / "seen").read_text() == 4 * "p cnf 3 2\n-2 0\nc ind 2 1 0\n1 2 0\n"
    first, second = map(str.split, (tmp_path / "asked").read_text().splitlines())
    assert (first[0], second[0], first[2]) == ("2", "1", "$HOME;{x}")
    assert first[1] != second[1]


def test_a_file_is_passed_on_in_its_own_words(script, tmp_path):
    (source := tmp_path / "f.cnf").write_text("c mine\np cnf 3 1\n1 2", "utf-16")
    rows(script(f"cat > {tmp_path}/seen; echo 1 2", source=source), 1, (1,))
    assert (tmp_path / "seen").read_text() == "c mine\np cnf 3 2\n2 0\n1 2"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("echo no licence >&2; exit 4", "status 4: no licence"),
        ("echo s UNKNOWN", "printed no solution, but 's UNKNOWN'"),
        ("echo 1 3 0", "sampled variable 2 no value"),
        ("printf '1 2\\n1 -2\\n-1 2\\n'", "batches repeat"),
    ],
)
def test_a_faulty_program_is_named(script, code, message):
    oracle = script(code)
    with pytest.raises(ps.SamplerError, match=message):
        [rows(oracle, 30) for _ in range(3)]


def test_the_time_limit_ends_the_whole_process_group(script, tmp_path):
    oracle = script(f"sleep 500 & echo $! > {tmp_path}/pid; wait", timeout=1)
    with pytest.raises(ps.SamplerError, match="time limit of 1 s"):
        rows(oracle, 1)
    eventually(lambda: not running((tmp_path / "pid").read_text().strip()))


@pytest.mark.needs("pycmsgen", "pyunigen")
def test_unigen_has_a_fresh_seed_for_each_call():
    oracle = sat.unigen(sat.Formula(5, [(1, 2)], (5, 2, 1)))
    first, second = (rows(oracle, 200, (1,)) for _ in range(2))
    assert first != second
    # Each of the three is missed with a chance of about (2/3)^200.
    assert set(map(tuple, first)) == {(0, 1), (1, 0), (1, 1)}


@pytest.mark.needs("pycmsgen", "pyunigen")
@pytest.mark.parametrize("clauses", [[(7,)], [(1, 2), (3, 4)], [(1, 2, 3), (4, 5)]], ids=str)
def test_unigen_draws_few_solutions_with_replacement(clauses):
    """With 64, 72 or 84 solutions, 60 independent samples all differ with a chance below 1e-12."""
    drawn = rows(sat.unigen(sat.Formula(7, clauses, range(1, 8))), 60)
    assert len(set(map(tuple, drawn))) < len(drawn) == 60


@pytest.mark.needs("posix", "pyganak")
@pytest.mark.slow
def test_ctrl_c_ends_a_long_count(tmp_path):
    rng = np.random.default_rng(0)
    clauses = rng.integers(1, 301, (600, 3)) * rng.choice([-1, 1], (600, 3))
    text = "".join(f"{a} {b} {c} 0\n" for a, b, c in clauses)
    (path := tmp_path / "hard.cnf").write_text("p cnf 300 600\n" + text)
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTIBLE, "distance", path],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            assert process.stdout.readline().startswith("counting")
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()


@pytest.mark.needs("posix", "pyganak")
@pytest.mark.slow
def test_paid_samples_survive_a_kill(tmp_path):
    (tmp_path / "f.cnf").write_text("p cnf 2 1\n1 2 0\n")
    (tmp_path / "s.sh").write_text(
        'if [ ! -e killed ] && [ "$(cat paid | wc -l)" -ge 3 ]; then touch killed; kill -9 $PPID\n'
        "else echo $1 >> paid; yes '1 2 0' | head -n $1; fi"
    )
    arguments = ["f.cnf", "--plain", "--command", "sh s.sh {count}", "--checkpoint", "kept"]
    root = {"PYTHONPATH": os.path.dirname(os.path.dirname(ps.__file__))}
    statuses = [
        subprocess.run([*CLI, *arguments, "--json", "out"], cwd=tmp_path, env=os.environ | root)
        for _ in range(2)
    ]
    assert [done.returncode for done in statuses] == [-9, 0]
    found = json.loads((tmp_path / "out").read_text())
    assert found["checkpoint"]["replayed"] == 96
    assert found["samples"] == sum(map(int, (tmp_path / "paid").read_text().split()))
    assert found["low"] <= 2 / 3 <= found["high"]


def sorting(monkeypatch, n, lines, fixed_seed=False):
    """A program that prints so many uniform strings in order, whatever it is asked for."""

    def run(words, dimacs, count, seed, timeout):
        numbers = np.sort(
            np.random.default_rng(0 if fixed_seed else seed).integers(2**n, size=lines)
        )
        signed = np.where(numbers[:, None] >> np.arange(n) & 1, 1, -1) * np.arange(1, n + 1)
        return "\n".join(" ".join(map(str, row)) for row in signed.tolist())

    monkeypatch.setattr(sat.program, "_run", run)
    return sat.command(sat.Formula(n, [], range(1, n + 1)), [sys.executable])


def test_a_sorted_surplus_is_sampled_fairly(monkeypatch):
    """By Hoeffding's inequality, fair samples fail with a chance below 1e-7."""
    oracle = sorting(monkeypatch, n=1, lines=100)
    assert 20 < sum(oracle.count((), 1) for _ in range(100)) < 80


def test_short_sorted_runs_are_not_taken_for_repeats(monkeypatch):
    """Independent samples are accused with a chance of about 1e-9."""
    oracle = sorting(monkeypatch, n=1, lines=16)
    assert sum(len(rows(oracle, 32)) for _ in range(300)) == 9600


def test_a_fixed_seed_shows_behind_a_sorted_surplus(monkeypatch):
    oracle = sorting(monkeypatch, n=6, lines=2000, fixed_seed=True)
    with pytest.raises(ps.RepeatError):
        [rows(oracle, 32) for _ in range(2)]


@pytest.mark.needs("pycmsgen")
def test_a_wrong_count_is_refused_before_a_sample_is_spent():
    oracle = sat.cmsgen(FORMULA)
    with pytest.raises(ValueError, match="the count given"):
        ps.estimate_plain_tv(jax.random.key(0), oracle, sat.target(FORMULA, 4), max_samples=64)
    assert oracle.samples == 0


@pytest.mark.needs("posix")
@pytest.mark.parametrize(("mode", "cause"), [(0o644, "not executable"), (0o755, r"write \./mine")])
def test_a_file_that_cannot_be_run_is_told_from_a_missing_one(tmp_path, monkeypatch, mode, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").touch(mode)
    with pytest.raises(ValueError, match=cause):
        sat.command(FORMULA, "mine {cnf}")
