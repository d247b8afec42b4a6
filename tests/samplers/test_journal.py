from contextlib import closing

import numpy as np
import pytest

import prefixsim_jax as ps
from prefixsim_jax.oracles.journal import Journal, Journaled

HEADER = '{"format": "prefixsim-journal", "version": 1, "formula": "f"}\n'
VERSION_1 = HEADER + '["1", 2, 2, "YA==", 3743791649]\n'


def drawn(path, counts, seed):
    rng = np.random.default_rng(seed)
    inner = ps.PythonOracle(lambda _, count: rng.integers(2, size=(count, 11)), 11)
    with closing(Journal(path, {"formula": "f"})) as journal:
        oracle = Journaled(inner, journal, may_restart=False)
        return np.vstack([b for count in counts for b in oracle.batches((), count)]), oracle


def test_a_file_cut_anywhere_keeps_its_whole_lines(tmp_path):
    first, _ = drawn(path := tmp_path / "j", [3, 4], seed=0)
    data = path.read_bytes()
    for end in range(len(data) + 1):
        path.write_bytes(data[:end])
        kept = [0, 0, 3, 7][data[:end].count(b"\n")]
        second, oracle = drawn(path, [2, 8], seed=1)
        assert oracle.replayed == kept
        assert sorted(second[:kept].tolist()) == sorted(first[:kept].tolist())
        assert sorted(drawn(path, [10], seed=2)[0].tolist()) == sorted(second.tolist())


def test_part_of_a_sorted_answer_is_a_fair_sample(tmp_path):
    with closing(Journal(path := tmp_path / "j", {"formula": "f"})) as journal:
        journal.append((), np.repeat([[0] * 11, [1] * 11], 500, axis=0))
    # By Hoeffding's inequality, a fair sample fails with a chance below 1e-7.
    assert 20 < drawn(path, [100], seed=0)[0][:, 0].sum() < 80


def test_a_version_1_file_opens(tmp_path):
    (path := tmp_path / "j").write_bytes(VERSION_1.encode())
    with closing(Journal(path, {"formula": "f"})) as journal:
        ((prefix, batch),) = journal.answers
        assert (prefix, batch.tolist()) == ((1,), [[0, 1], [1, 0]])


@pytest.mark.needs("fcntl")
def test_an_open_journal_is_locked(tmp_path):
    with closing(Journal(tmp_path / "j", {})), pytest.raises(ValueError, match="in use by another"):
        Journal(tmp_path / "j", {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1.replace("YA", "YQ"), "line 2: the journal is damaged"),
        (HEADER + "5\n", "line 2: the journal is damaged"),
        (VERSION_1.replace(": 1", ": 2"), "format version 2"),
        (VERSION_1.replace('"f"', '"g"'), "of another formula"),
        ("my notes", "no journal"),
    ],
)
def test_another_file_is_refused_and_left_alone(tmp_path, text, message):
    (path := tmp_path / "j").write_text(text)
    with pytest.raises(ValueError, match=message):
        Journal(path, {"formula": "f"})
    assert path.read_text() == text
