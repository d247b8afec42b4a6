"""A run's progress on disk: one JSON file, replaced whole. The format is in docs/scale.md."""

import hashlib
import json
import warnings
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from verify.montecarlo.sums import Tally
from verify.support.output import write_atomically

FORMAT, VERSION = "prefixsim-checkpoint", 1
RELEASES = ("prefixsim-jax", "jax", "jaxlib")

CHANGED = "the trial has changed, in its code or in a value that it uses"

Tallies = dict[str, Tally]


class CheckpointError(ValueError):
    """A checkpoint cannot be used or saved. The file is as it was."""


class Checkpoint:
    """The file `checkpoint.json` in `directory`, for the run that `identity` describes."""

    def __init__(self, directory: str | Path, identity: Mapping[str, Any]) -> None:
        self.path = Path(directory) / "checkpoint.json"
        self.identity = json.loads(json.dumps(identity))

    def load(self) -> Tallies:
        """Each point's sums so far; nothing if there is no file yet."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise CheckpointError(f"cannot read {self.path}: {error.strerror}") from None
        try:
            content = json.loads(data)
        except (ValueError, RecursionError) as error:
            raise self._unusable(f"is damaged: it is not JSON ({error})") from None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise self._unusable("is damaged, or is not a prefixsim checkpoint")
        if (version := content.get("version")) != VERSION:
            raise self._unusable(
                f"has format version {version!r:.40}; this release reads {VERSION}"
            )
        if content.pop("sha256", None) != digest(content):
            raise self._unusable("is damaged: its checksum does not match")
        try:
            free = {r: self.identity[r] for r in (*RELEASES, "trials") if r in self.identity}
            changes = differences(content["run"] | free, self.identity)
            free.pop("trials", None)
            upgrades = differences(content["run"], content["run"] | free)
            tallies = parse(content["points"])
            done = max((tally.trials for tally in tallies.values()), default=0)
            surplus = done > self.identity.get("trials", done)
        except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
            raise self._unusable(f"is damaged: a field is missing or wrong ({error})") from None
        if changes:
            also = (
                f" ({upgrades}, which may be the cause)" if upgrades and CHANGED in changes else ""
            )
            raise self._unusable(f"belongs to another run: {changes}{also}")
        if surplus:
            raise self._unusable(
                f"already holds {done:,} trials, and cannot give the result of "
                f"{self.identity['trials']:,}. Ask for at least as many"
            )
        if upgrades:
            warnings.warn(
                f"resuming {self.path} after an upgrade ({upgrades}). The result is valid, but "
                "may not equal that of an uninterrupted run",
                stacklevel=1,
            )
        return tallies

    def save(self, tallies: Tallies) -> None:
        self.load()  # Another run may have taken the directory since this one began.
        content = {
            "format": FORMAT,
            "version": VERSION,
            "run": self.identity,
            "points": serialise(tallies),
        }
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.path, json.dumps({**content, "sha256": digest(content)}) + "\n")
        except OSError as error:
            raise CheckpointError(
                f"cannot write {self.path}: {error.strerror}. What was saved before is kept, "
                "and the same command resumes from it"
            ) from None

    def _unusable(self, problem: str) -> CheckpointError:
        return CheckpointError(
            f"{self.path} {problem}. It is untouched; name another directory to start afresh"
        )


def digest(content: Any) -> str:
    """SHA-256 of canonical JSON, which an editor's spacing or line ends do not change."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def differences(theirs: Mapping[str, Any], ours: Mapping[str, Any]) -> str:
    """Each field in which two runs differ; empty if none."""
    names = [name for name in {**ours, **theirs} if theirs.get(name) != ours.get(name)]
    if "experiment" in names:
        names = ["experiment"]
    if names == ["fingerprint"]:
        return CHANGED
    return "; ".join(
        f"{name} is {theirs.get(name)} there, {ours.get(name)} here"
        for name in names
        if name != "fingerprint"
    )


def serialise(tallies: Tallies) -> dict[str, Any]:
    return {
        name: {"trials": tally.trials, "sums": [list(map(str, pair)) for pair in tally.sums]}
        for name, tally in tallies.items()
    }


def parse(points: Mapping[str, Any]) -> Tallies:
    return {
        name: Tally(point["trials"], tuple((Fraction(a), Fraction(b)) for a, b in point["sums"]))
        for name, point in points.items()
    }
