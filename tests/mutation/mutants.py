"""Each mutant: its name, the claims that should catch it, and its change to one line."""

import tomllib
from pathlib import Path
from typing import NamedTuple

LIBRARY = Path(__file__).parents[2] / "prefixsim_jax"


class Mutant(NamedTuple):
    file: str
    name: str
    claims: list[str]
    old: str
    new: str

    def applied(self, source):
        if (times := source.count(self.old)) != 1:
            raise ValueError(f"{self.file} has {self.old!r} {times} times; update {self.name!r}")
        return source.replace(self.old, self.new)


def _read():
    files = tomllib.loads(Path(__file__).with_name("mutants.toml").read_text("utf-8"))
    return [Mutant(file, name, *rest) for file in files for name, rest in files[file].items()]


MUTANTS = _read()
