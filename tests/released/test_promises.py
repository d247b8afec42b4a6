"""Programs and files of releases 9d5e7c1 and fb88c93 keep working. They made the values here."""

import json
import pickle
import platform
import shutil
from importlib import import_module

import jax
import numpy as np
import pytest

import prefixsim_jax as ps
import verify

from . import record
from . import record_second as second

PROMISED = json.loads((record.HERE / "promised.json").read_text())
SECOND = json.loads((second.HERE / "promised.json").read_text())
both = pytest.mark.parametrize("promised", [PROMISED, SECOND], ids=["9d5e7c1", "fb88c93"])


def test_every_released_module_imports():
    for name in PROMISED["modules"]:
        assert import_module(name)
    assert callable(verify.claim)


@both
def test_every_released_call_still_binds(promised):
    today = record.signatures(second.SHOWN)
    for name, released in promised["signatures"].items():
        now = {parameter[0]: (place, *parameter[1:]) for place, parameter in enumerate(today[name])}
        for place, (parameter, kind, optional) in enumerate(released):
            place_now, kind_now, optional_now = now.pop(parameter)
            assert optional_now >= optional, (name, parameter)
            assert kind == "KEYWORD_ONLY" or kind_now == kind, name
            assert "POSITIONAL" not in kind or place_now == place, name
        assert all(optional or "VAR" in kind for _, kind, optional in now.values()), name


def test_every_released_attribute_exists():
    today = second.attributes()
    for name, released in SECOND["attributes"].items():
        assert set(released) <= set(today[name]), name


@both
def test_every_released_flag_and_claim_exists(promised):
    assert set(promised["flags"]) <= set(record.flags())
    assert set(promised["claims"]) <= set(verify.paper())


@pytest.mark.slow
@pytest.mark.parametrize("command", second.COMMANDS)
def test_every_released_json_field_is_written(command):
    today = record.fields(*second.COMMANDS[command])
    released = PROMISED["fields"].get(command, []) + SECOND["fields"][command]
    # A field that was null may now hold an object.
    gone = [old for old in released if not any(p.startswith(old) for p in today)]
    assert gone == []


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[] if c == record.CASES[0] else pytest.mark.slow) for c in record.CASES],
    ids=str,
)
def test_the_same_key_and_m_give_the_same_simulation(case):
    # One count more or less would move a mass by a share of 1/m, at least 9e-4.
    released = PROMISED["simulations"][record.CASES.index(case)]
    np.testing.assert_allclose(record.simulation(*case), released, rtol=2e-5)


def test_the_same_keys_give_the_same_draws():
    assert record.draws() == PROMISED["draws"]


def test_a_saved_simulation_opens_whole():
    memo = ps.MemoSimulation.load(record.HERE / "simulation.json", record.unused())
    np.testing.assert_allclose(np.exp(memo.log_prob(record.STRINGS)), PROMISED["saved masses"])
    assert (memo.m, memo.samples) == (50, 50 * 31)


@pytest.mark.slow
@pytest.mark.parametrize("case", second.CASES, ids=str)
def test_the_same_key_and_m_give_the_same_simulation_of_tokens(case):
    released = SECOND["simulations"][second.CASES.index(case)]
    np.testing.assert_allclose(second.simulation(*case), released, rtol=2e-5)


def test_the_same_keys_give_the_same_tokens():
    assert second.draws() == SECOND["draws"]


def test_a_saved_simulation_of_tokens_opens_whole():
    memo = second.saved()
    np.testing.assert_allclose(np.exp(memo.log_prob(second.STRINGS)), SECOND["saved masses"])
    assert (memo.m, memo.samples) == (50, 50 * 4)


def test_a_pickled_simulation_goes_on_with_its_oracle():
    memo = pickle.loads((second.HERE / "simulation.pickle").read_bytes())
    memo.oracle.sample = second.draw_tokens
    assert memo.samples == 50 * 2
    expected = second.half_learnt().log_prob(second.STRINGS)
    np.testing.assert_array_equal(memo.log_prob(second.STRINGS), expected)


def test_a_samplers_journal_opens_whole(tmp_path):
    shutil.copytree(second.HERE / "journal", tmp_path / "journal")
    found = second.audit(tmp_path)
    assert found["checkpoint"]["replayed"] == min(found["samples"], SECOND["journaled"]) > 0


@pytest.mark.skipif(platform.machine() != "x86_64", reason="a checkpoint names its processor")
@pytest.mark.skipif(jax.__version__ != SECOND["jax"], reason="another JAX traces another program")
@pytest.mark.filterwarnings("ignore:resuming .* after an upgrade")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name not in ("coins", "loops")))
        for name in second.RUNS
    ],
)
def test_a_checkpoint_of_a_users_trial_opens_whole(name, tmp_path):
    folder = shutil.copytree(second.HERE / name, tmp_path / name)
    result = second.RUNS[name](trials=40, checkpoint=folder)
    assert (result.run["resumed_trials"], result.rows[0]["mean"]) == (40, SECOND["means"][name])
    if name == "loops":
        longer = second.RUNS[name](trials=50, checkpoint=folder)
        assert longer.rows == second.RUNS[name](trials=50).rows
