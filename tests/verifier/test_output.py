import json
import math
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from verify.support.output import check_writable, printable, write_atomically, write_json


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space left.*report\.json"):
        write_atomically(path, "new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.needs("posix")
def test_a_link_and_its_targets_mode_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_atomically(link, "δ")
    assert link.is_symlink()
    assert target.read_bytes() == "δ".encode()
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.needs("posix")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    check_writable(pipe)
    write_atomically(pipe, "through")
    assert os.read(reader, 100) == b"through"
    os.close(reader)


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "out", {"values": (math.inf, np.float32("nan"), np.arange(2))})
    assert json.loads((tmp_path / "out").read_text()) == {"values": [None, None, [0, 1]]}


@given(st.text(st.characters()))
def test_printable_text_has_no_control_characters(text):
    shown = printable(text + "\x1b[2J\r\u202e")
    assert not set(shown) & {*map(chr, range(32)), "\x7f", "\x9b", "\u202e"} - {"\n"}
    assert printable(shown) == shown
