"""Programs and files of release 9d5e7c1 keep working. That commit made the expected values."""

import json
from importlib import import_module

import numpy as np
import pytest

import prefixsim_jax as ps
import verify

from . import record

PROMISED = json.loads((record.HERE / "promised.json").read_text())


def test_every_released_module_imports():
    for name in PROMISED["modules"]:
        assert import_module(name)
    assert callable(verify.claim)


def test_every_released_call_still_binds():
    today = record.signatures()
    for name, released in PROMISED["signatures"].items():
        now = {parameter[0]: (place, *parameter[1:]) for place, parameter in enumerate(today[name])}
        for place, (parameter, kind, optional) in enumerate(released):
            place_now, kind_now, optional_now = now.pop(parameter)
            assert optional_now >= optional, (name, parameter)
            assert kind == "KEYWORD_ONLY" or (place_now, kind_now) == (place, kind), name
        assert all(optional or "VAR" in kind for _, kind, optional in now.values()), name


def test_every_released_flag_and_claim_exists():
    assert set(PROMISED["flags"]) <= set(record.flags())
    assert set(PROMISED["claims"]) <= set(verify.paper())


@pytest.mark.slow
@pytest.mark.parametrize("command", record.COMMANDS)
def test_every_released_json_field_is_written(command):
    today = record.fields(*record.COMMANDS[command])
    # A field that was null may now hold an object.
    gone = [old for old in PROMISED["fields"][command] if not any(p.startswith(old) for p in today)]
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
