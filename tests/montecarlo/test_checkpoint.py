import errno
import json
import os
from fractions import Fraction

import pytest

from verify.montecarlo.checkpoint import Checkpoint, CheckpointError, digest
from verify.montecarlo.sums import Tally

RUN = {"experiment": "kl", "n": [8], "seed": 0}
TALLIES = {"n=8": Tally(8192, ((Fraction(2**70 + 1, 2**60), Fraction(-3, 8)),))}


@pytest.fixture
def saved(tmp_path):
    checkpoint = Checkpoint(tmp_path / "new" / "deep", RUN)
    assert checkpoint.load() == {}
    checkpoint.save(TALLIES)
    return checkpoint


def refuses(checkpoint, message):
    before = checkpoint.path.read_bytes()
    for action in (checkpoint.load, lambda: checkpoint.save({})):
        with pytest.raises(CheckpointError, match=message):
            action()
    assert checkpoint.path.read_bytes() == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_editor_may_resave_it(saved, encoding):
    text = json.dumps(json.loads(saved.path.read_text()), indent=2, sort_keys=True)
    saved.path.write_text(text, encoding, newline="\r\n")
    assert saved.load() == TALLIES


def test_no_truncation_or_flipped_bit_goes_unnoticed(saved):
    data = saved.path.read_bytes().rstrip()
    for i in range(len(data)):
        for damaged in (data[:i], data[:i] + bytes([data[i] ^ 1]) + data[i + 1 :]):
            saved.path.write_bytes(damaged)
            refuses(saved, "damaged|format version")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "format version 2; this release reads 1"),
        ({"format": "other"}, "not a prefixsim checkpoint"),
        ({"points": {"n=8": {}}}, "a field is missing"),
        ({"run": RUN | {"n": [9], "seed": 1}}, r"n is \[9\] there, \[8\] here; seed is 1 there"),
        ({"run": {"experiment": "gap"}}, "another run: experiment is gap there, kl here. It"),
    ],
)
def test_a_sound_file_of_something_else_is_refused(saved, change, message):
    content = json.loads(saved.path.read_text()) | change
    del content["sha256"]
    saved.path.write_text(json.dumps(content | {"sha256": digest(content)}))
    refuses(saved, message)


def test_a_checkpoint_opens_after_an_upgrade(tmp_path):
    Checkpoint(tmp_path, RUN | {"prefixsim-jax": "0.1.0"}).save(TALLIES)
    with pytest.warns(UserWarning, match="prefixsim-jax is 0.1.0 there, 0.2.0 here"):
        assert Checkpoint(tmp_path, RUN | {"prefixsim-jax": "0.2.0"}).load() == TALLIES


def test_a_full_disk_keeps_the_last_save(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(CheckpointError, match="No space left on device"):
        saved.save({})
    assert saved.load() == TALLIES
    assert list(saved.path.parent.iterdir()) == [saved.path]


@pytest.mark.needs("posix")
def test_a_file_is_no_directory(saved):
    with pytest.raises(CheckpointError, match="Not a directory"):
        Checkpoint(saved.path, RUN).load()


def test_of_two_runs_that_start_in_one_directory_the_first_to_save_trials_keeps_it(tmp_path):
    first, second = Checkpoint(tmp_path, RUN), Checkpoint(tmp_path, RUN | {"seed": 1})
    first.save({})
    second.save({})
    first.save(TALLIES)
    refuses(second, "seed is 0 there")


def test_each_release_that_is_measured_keeps_its_own_file(tmp_path):
    def opened(release, trials):
        checkpoint = Checkpoint(tmp_path, RUN | {"trials": trials, "measured_release": release})
        return checkpoint.among_releases(points=1)

    more = {"n=8": Tally(9000, ())}
    opened("1", 8192).save(TALLIES)
    with pytest.warns(UserWarning, match="checkpoint-2.json"):
        opened("2", 9000).save(more)
    assert [opened("3", trials).load() for trials in (8192, 9000)] == [TALLIES, more]
