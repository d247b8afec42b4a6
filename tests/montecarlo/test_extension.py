"""A checkpoint takes more trials of the same trial, and none of another."""

import json
import platform
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import prefixsim_jax as ps
from verify import montecarlo as mc
from verify.montecarlo.tracing import trace

# Release 9d5e7c1 wrote these, on an x86_64 CPU, by the calls in `RELEASED`.
FILES = Path(__file__).parent / "released"
RELEASED = {
    "kl-finished": (lambda **more: mc.kl(8, 20, seed=3, **more), 10_001),
    "kl-interrupted": (lambda **more: mc.kl([256, 512], 20, seed=3, **more), 50_000),
    "gap-finished": (lambda **more: mc.gap(10**9, seed=3, **more), 5000),
}


def sums(folder):
    return json.loads((folder / "checkpoint.json").read_text())["points"]


def ragged(key):
    """Its values span more bits than a block's sum keeps, so where a block is cut would show."""
    return jnp.exp(-60 * jax.random.uniform(key))


def test_an_extended_run_equals_one_long_run(tmp_path):
    whole = mc.run(ragged, 1000, block=64, checkpoint=tmp_path / "whole")
    done = 0
    for trials in (2, 37, 128, 1000):
        result = mc.run(ragged, trials, block=64, checkpoint=tmp_path / "parts")
        assert result.run["resumed_trials"] == done
        done = trials
    assert (result.rows, sums(tmp_path / "parts")) == (whole.rows, sums(tmp_path / "whole"))

    before = (tmp_path / "parts" / "checkpoint.json").read_bytes()
    for change, message in [
        ({"trials": 999}, "already holds 1,000 trials"),
        ({"trial": lambda key: ragged(key) / 2}, "the trial has changed"),
        ({"bounds": (0, 2)}, "bounds is"),
        ({"block": 32}, "block is 64 there"),
    ]:
        same = {"trial": ragged, "trials": 2000, "block": 64, "checkpoint": tmp_path / "parts"}
        with pytest.raises(mc.CheckpointError, match=message):
            mc.run(**same | change)
    assert (tmp_path / "parts" / "checkpoint.json").read_bytes() == before


@pytest.mark.skipif(platform.machine() != "x86_64", reason="a checkpoint names its processor")
@pytest.mark.filterwarnings("ignore:resuming .* after an upgrade")
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "kl-finished")) for name in RELEASED],
)
def test_a_released_checkpoint_resumes_and_extends(name, tmp_path):
    (job, trials), folder = RELEASED[name], shutil.copytree(FILES / name, tmp_path / name)
    done = sum(point["trials"] for point in sums(folder).values())
    assert job(trials=trials, checkpoint=folder).run["resumed_trials"] == done > 0
    rows = job(trials=trials + 77, checkpoint=folder).rows
    # Another processor may round a trial differently, though by far less than one trial weighs.
    for row, whole in zip(rows, job(trials=trials + 77).rows, strict=True):
        assert row["trials"] == trials + 77
        assert row["mean"] == pytest.approx(whole["mean"], rel=1e-6)


def family(scale=1.0, entry=0.0, seed=0, steps=3, last=5, helper=jnp.sin, swap=False, chance=0.5):
    table, fixed = np.zeros(5000, np.float32), jax.random.key(seed)
    table[2500] = entry
    inner = jax.jit(lambda x: helper(x) + jnp.asarray(table)[(x * 5000).astype(int)])

    def trial(key):
        u = jax.random.uniform(key) + jax.random.uniform(fixed)

        def outer(a, _):
            return lax.fori_loop(0, 2, lambda _, b: a - b if swap else b - a, a), None

        u = lax.scan(outer, u, length=steps)[0]
        u = lax.while_loop(lambda x: x < last, lambda x: x + 1, u)
        u = lax.cond(u > 6, inner, lambda x: scale * x, u)
        return u + ps.Product([0.5, chance]).sample(key).sum()

    return trial


def mark(trial):
    return trace(trial, mc.Options()).fingerprint


@pytest.mark.slow
def test_each_change_to_a_trial_changes_its_fingerprint():
    changes = [
        {"scale": 1 + 2**-23},
        {"entry": 1e-9},
        {"seed": 1},
        {"steps": 4},
        {"last": 6},
        {"helper": jnp.cos},
        {"swap": True},
        {"chance": 0.4},
    ]
    marks = {mark(family(**change)) for change in changes}
    assert len(marks) == len(changes)
    assert mark(family()) == mark(family()) not in marks


def test_names_and_the_order_of_independent_steps_do_not():
    def one(key):
        u = jax.random.uniform(key)
        return jax.jit(lambda a, b: a - b)(jnp.sin(u), jnp.cos(u))

    def other(key):
        u = jax.random.uniform(key)
        return jax.jit(lambda b, a: a - b)(jnp.cos(u), jnp.sin(u))

    assert mark(one) == mark(other)


def test_a_trial_that_calls_python_has_no_checkpoint(tmp_path):
    def trial(key):
        u = jax.random.uniform(key)
        return jax.pure_callback(np.sin, u, u, vmap_method="expand_dims")

    with pytest.raises(ValueError, match="calls back to Python"):
        mc.run(trial, checkpoint=tmp_path)


@pytest.mark.slow
def test_kl_refuses_a_checkpoint_of_another_distribution(tmp_path):
    mc.kl(m=9, family=ps.Product([0.3] * 3), trials=2, checkpoint=tmp_path)
    with pytest.raises(mc.CheckpointError, match="the trial has changed"):
        mc.kl(m=9, family=ps.Product([0.3, 0.3, 0.4]), trials=2, checkpoint=tmp_path)


SOURCE = """
import jax, numpyro.distributions as dist, prefixsim_jax as ps
law = dist.Beta(2.0, 3.0)
@jax.jit
def draw(law, key): return law.sample(key)
def trial(key): return draw(law, key) * ps.binomial(key, 100, 0.3) / 100
"""


@pytest.mark.slow
def test_the_same_trial_extends_in_other_processes(commands, tmp_path):
    (tmp_path / "own.py").write_text(SOURCE)
    job = "run", tmp_path / "own.py:trial", "--block", 64, "--checkpoint"
    commands.finish(commands.start(*job, tmp_path / "a", "--trials", 100, PYTHONHASHSEED="1"))
    more = *job, tmp_path / "a", "--trials", 1000
    for process in commands.pair(more, more):
        commands.finish(process)
    commands.finish(commands.start(*job, tmp_path / "b", "--trials", 1000, PYTHONHASHSEED="2"))
    assert (tmp_path / "a" / "checkpoint.json").read_text() == (
        tmp_path / "b" / "checkpoint.json"
    ).read_text()


def test_a_checkpoint_without_trials_takes_the_corrected_trial(tmp_path):
    job = {"trials": 100, "block": 64, "checkpoint": tmp_path}
    with pytest.raises(mc.TrialError):
        mc.run(lambda key: 2 + ragged(key), **job)
    assert mc.run(lambda key: 0.25, **job).rows[0]["mean"] == 0.25
    with pytest.raises(mc.CheckpointError, match="the trial has changed"):
        mc.run(lambda key: 0.5, **job)
