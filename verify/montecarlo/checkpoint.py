"""A run's progress on disk: one JSON file, replaced whole. The format is in docs/formats.md."""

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
# In a run that measures the library's own code: the release whose code that was.
MEASURED = "measured_release"

CHANGED = "the trial has changed, in its code or in a value that it uses"

Tallies = dict[str, Tally]


class CheckpointError(ValueError):
    """A checkpoint cannot be used or saved. The file is as it was."""


class Checkpoint:
    """The file `name` in `directory`, for the run that `identity` describes."""

    def __init__(
        self, directory: str | Path, identity: Mapping[str, Any], name: str = "checkpoint.json"
    ) -> None:
        self.path = Path(directory) / name
        self.identity = json.loads(json.dumps(identity))

    @property
    def measured(self) -> str | None:
        return self.identity.get(MEASURED) or self.identity.get("prefixsim-jax")

    def load(self) -> Tallies:
        """Each point's sums so far; nothing if there is no file yet, or it holds no trials."""
        run, tallies = self._read()
        if not tallies:
            return {}
        free = {r: self.identity[r] for r in (*RELEASES, "trials") if r in self.identity}
        changes = differences(run | free, self.identity)
        free.pop("trials", None)
        upgrades = differences(run, run | free)
        if changes:
            also = (
                f" ({upgrades}, which may be the cause)" if upgrades and CHANGED in changes else ""
            )
            raise self._unusable(f"belongs to another run: {changes}{also}")
        done = max(tally.trials for tally in tallies.values())
        if done > self.identity.get("trials", done):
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

    def among_releases(self, points: int) -> "Checkpoint":
        """The file to use for a run of this many points, which measures one release's code.

        Another release's file serves only if it holds the whole result. Otherwise it is left as
        it is, and this release's trials go into a file beside it.
        """
        run, tallies = self._read()
        if not tallies or run.get(MEASURED) == self.identity[MEASURED]:
            return self
        first, folder = self._as_written(self.path), self.path.parent
        first.load()  # Refuses another run.
        beside = Checkpoint(folder, self.identity, f"checkpoint-{self.measured}.json")
        whole = [self.identity["trials"]] * points
        for path in [self.path, beside.path, *sorted(folder.glob("checkpoint-*.json"))]:
            file = self._as_written(path)
            if [each.trials for each in file._read()[1].values()] == whole:
                return file
        warnings.warn(
            f"{self.path} measured the estimator of release {first.measured}, whose trials cannot "
            f"be mixed with this release's. It is untouched; all trials of this run are in "
            f"{beside.path.name} beside it",
            stacklevel=1,
        )
        return beside

    def _as_written(self, path: Path) -> "Checkpoint":
        """This run in the file `path`, under the releases that wrote that file."""
        run, releases = Checkpoint(path.parent, {}, path.name)._read()[0], (*RELEASES, MEASURED)
        ours = {name: value for name, value in self.identity.items() if name not in releases}
        return Checkpoint(path.parent, ours | {r: run[r] for r in releases if r in run}, path.name)

    def _read(self) -> tuple[dict[str, Any], Tallies]:
        """The run that the file describes, and the points that have trials."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return {}, {}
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
            tallies = parse(content["points"])
            return {**content["run"]}, {n: each for n, each in tallies.items() if each.trials > 0}
        except (KeyError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
            raise self._unusable(f"is damaged: a field is missing or wrong ({error})") from None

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
