"""Checkpoints of `tv` and `threshold` that release 9d5e7c1 wrote, on an x86_64 CPU.

It made them by the calls below, and `result.json` holds the tables that it returned.
"""

import json
import platform
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from verify import montecarlo as mc
from verify.montecarlo.experiments.tv import _Trial

FILES = Path(__file__).parent / "released"

pytestmark = [
    pytest.mark.skipif(platform.machine() != "x86_64", reason="a checkpoint names its processor"),
    pytest.mark.filterwarnings("ignore:resuming .* after an upgrade"),
]

tv = partial(mc.tv, 2, 0.3, [0, 0.3], trials=12, seed=3)
threshold = partial(mc.threshold, 64, 0.4, trials=300, seed=3)


def assert_as_released(result, name):
    for table, rows in json.loads((FILES / name / "result.json").read_text()).items():
        for now, then in zip(result.document()[table], rows, strict=True):
            for field, value in then.items():
                near = pytest.approx(value, rel=1e-9) if isinstance(value, float) else value
                assert now[field] == near, field


def untouched(folder):
    old = FILES / folder.name / "checkpoint.json"
    return (folder / "checkpoint.json").read_bytes() == old.read_bytes()


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(FILES / name, tmp_path / name)


def test_a_finished_threshold_gives_its_results_back(copy):
    assert_as_released(threshold(checkpoint=(folder := copy("threshold-finished"))), folder.name)
    assert untouched(folder)


@pytest.mark.slow
def test_an_interrupted_threshold_ends_as_the_release_did(copy):
    result = threshold(checkpoint=copy("threshold-interrupted"))
    assert result.run["resumed_trials"] == 4 * 300
    assert_as_released(result, "threshold-finished")


def test_a_finished_tv_gives_its_results_back_and_says_whose_they_are(copy, tmp_path):
    result = tv(checkpoint=(folder := copy("tv-finished")))
    assert_as_released(result, folder.name)
    assert result.run["measured_release"] == "0.1.0"
    assert "release 0.1.0" in result.caption
    result.write_csv(tmp_path / "o.csv")
    assert "0.1.0" in (tmp_path / "o.csv").read_text()
    for change, message in [({"trials": 11}, "already holds 12"), ({"seed": 4}, "seed is 3")]:
        with pytest.raises(mc.CheckpointError, match=message):
            tv(checkpoint=folder, **change)
    assert untouched(folder)


@pytest.fixture
def quick(monkeypatch):
    """Stands for another estimator, which is always right and spends 7 samples."""

    class Other(_Trial):
        def __call__(self, key, inputs):
            return inputs[0] * 0 + np.array([1.0, 7.0, 0.0])

    monkeypatch.setitem(mc.tv.__globals__, "_Trial", Other)


@pytest.mark.parametrize(("name", "trials"), [("tv-interrupted", 12), ("tv-finished", 20)])
def test_trials_of_two_estimators_are_never_mixed(copy, quick, name, trials):
    folder = copy(name)
    for more, resumed in (0, 0), (5, 2 * trials):
        with pytest.warns(UserWarning, match="release 0.1.0.*checkpoint-.*json"):
            result = tv(checkpoint=folder, trials=trials + more)
        assert [(row["mean"], row["samples"]) for row in result.rows] == [(1, 7)] * 2
        assert result.run["resumed_trials"] == resumed
        assert result.run["measured_release"] == result.run["versions"]["prefixsim-jax"]
    assert untouched(folder)
    if name == "tv-finished":
        assert_as_released(tv(checkpoint=folder), name)
