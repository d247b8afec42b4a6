"""The one loader of users' Python, through each command's own door."""

import pickle
import sys
from pathlib import Path

import pytest

from verify.cli.mc_arguments import keywords
from verify.cli.samplers import load_function
from verify.running.selection import load_claims


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    sys.modules.pop("users_own", None)


@pytest.mark.parametrize(
    "load",
    [load_claims, lambda f: keywords({"trial": f"{f}:f"}), lambda f: load_function(f"{f}:f")],
    ids=["verify", "mc", "distance"],
)
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("\n1/0", ", line 2: ZeroDivisionError"),
        ("\ndef f(:", ", line 2: SyntaxError"),
        ("\nraise SystemExit", ", line 2: SystemExit"),
        (None, ": No such file"),
    ],
)
def test_every_command_names_the_line_and_the_cause(load, source, cause):
    if source:
        Path("users_own.py").write_text(source)
    with pytest.raises(ValueError, match=f"cannot load users_own.py{cause}"):
        load("users_own.py")


def test_samplers_in_files_of_one_name_are_told_apart():
    for place in "ab.":
        Path(place).mkdir(exist_ok=True)
        Path(place, "users_own.py").write_text(f"def f(): return {place!r}")
    names = "a/users_own.py:f", "b/users_own.py:f", "users_own:f"
    assert [load_function(name)() for name in names] == ["a", "b", "."]


def test_a_samplers_file_may_be_named_like_a_loaded_module():
    Path("random.py").write_text("def sample(): return 'mine'")
    assert load_function("random.py:sample")() == "mine"
    assert sys.modules["random"].Random


def test_a_sampler_is_imported_once_under_its_own_name():
    Path("users_own.py").write_text("def f(): ...")
    function = load_function("users_own.py:f")
    assert function is load_function("users_own:f")
    assert b"users_own" in pickle.dumps(function)


def test_a_trials_file_is_run_once_for_each_command():
    for bound in (1, 2):
        Path("users_own.py").write_text(f"def f(): return {bound}")
        found = keywords({"trial": "users_own.py:f", "at_most": "f"})
        assert found["trial"] is found["at_most"]
        assert found["trial"]() == bound
