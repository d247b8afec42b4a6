"""The command's cache of compiled programs, in a scratch folder."""

import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from verify.cli import app
from verify.support import cache

FOLDER, ENABLED = "JAX_COMPILATION_CACHE_DIR", "JAX_ENABLE_COMPILATION_CACHE"
CLAIM = """
import jax
from verify import Evidence, claim

@claim("my.a", "", "")
def a(ctx):
    with open("input") as file:
        square = jax.jit(lambda x: x * x)(int(file.read()))
    return Evidence("exact" if square == 9 else "refuted", "", "")
"""


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """Runs the command here, and gives the environment in which JAX and the workers would start."""

    def after(*options, **variables):
        others = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "PREFIXSIM_"))}
        monkeypatch.setattr(os, "environ", others | variables)
        assert CliRunner().invoke(app, [*options, "verify", "A.1", "--list"]).exit_code == 0
        return os.environ

    monkeypatch.setattr(cache, "user_cache_path", lambda name, **_: tmp_path / "cache" / name)
    return after


def test_the_users_own_folder_is_respected(environment, tmp_path):
    assert environment(**{FOLDER: "mine"})[FOLDER] == "mine"
    assert not (tmp_path / "cache").exists()


def test_a_flag_or_a_variable_turns_it_off(environment, tmp_path):
    assert environment("--no-cache", **{FOLDER: "mine"})[ENABLED] == "false"
    assert environment(PREFIXSIM_NO_CACHE="1")[ENABLED] == "false"
    assert not (tmp_path / "cache").exists()


def test_a_folder_that_cannot_be_made_is_done_without(environment, tmp_path):
    (tmp_path / "cache").touch()
    assert FOLDER not in environment()


@pytest.mark.slow
def test_programs_are_kept_and_results_are_not_and_damage_is_harmless(environment, tmp_path):
    def verify(number):
        (tmp_path / "input").write_text(str(number))
        command = [sys.executable, "-m", "verify.cli", "verify", "mine.py"]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        return done.returncode, done.stderr

    variables = environment()
    (tmp_path / "mine.py").write_text(CLAIM)
    assert verify(3) == (0, "")
    entries = list((tmp_path / "cache" / "prefixsim").glob("*-cache"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert verify(4) == (1, "")
