"""A file of a sampler's answers, so that samples paid for survive the end of a process.

Think of each prefix as having one endless tape of independent samples. The journal holds the start
of each tape, and the sampler supplies the rest. A run that reads the tapes from their starts has
the same law however often it was killed and begun again, so its interval keeps its error rate.
"""

import base64
import json
import zlib
from collections import defaultdict, deque
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prefixsim_jax.oracles.python import PythonOracle

FORMAT, VERSION = "prefixsim-journal", 1


class Answer(NamedTuple):
    """The free bits that one call returned, one sample a row."""

    prefix: tuple[int, ...]
    batch: np.ndarray


class Journal:
    """An open journal of bits, locked against other processes. docs/formats.md has the format.

    Attributes:
        answers: what the file held when it was opened. A last line cut short is dropped.
    """

    def __init__(self, path: str | PathLike[str], identity: Mapping[str, Any]) -> None:
        """`identity` says what is sampled, and how. A file with another is refused."""
        self.path = Path(path)
        self._file = self.path.open("a+b")
        try:
            self._lock()
            self.answers = self._read({"format": FORMAT, "version": VERSION, **identity})
        except BaseException:
            self._file.close()
            raise

    def append(self, prefix: tuple[int, ...], batch: np.ndarray) -> None:
        bits = base64.b64encode(np.packbits(batch).tobytes()).decode()
        fields = ["".join(map(str, prefix)), *batch.shape, bits]
        self._write([*fields, _checksum(fields)])

    def close(self) -> None:
        self._file.close()

    def _write(self, line: Any) -> None:
        self._file.write(json.dumps(line).encode() + b"\n")
        self._file.flush()

    def _lock(self) -> None:
        try:
            import fcntl
        except ImportError:
            return
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"{self.path} is in use by another run") from None

    def _read(self, header: dict[str, Any]) -> list[Answer]:
        self._file.seek(0)
        *lines, torn = self._file.read().split(b"\n")
        if lines or not json.dumps(header).encode().startswith(torn):
            self._check_header((lines or [torn])[0], header)
        answers = [self._answer(line, number) for number, line in enumerate(lines[1:], 2)]
        self._file.truncate(sum(map(len, lines)) + len(lines))
        if not lines:
            self._write(header)
        return answers

    def _check_header(self, line: bytes, header: dict[str, Any]) -> None:
        try:
            found = dict(json.loads(line))
        except (ValueError, TypeError):
            found = {}
        if found.get("format") != FORMAT:
            raise ValueError(f"{self.path} is no journal of samples")
        if found.get("version") != VERSION:
            raise ValueError(
                f"{self.path} has format version {found.get('version')}, not {VERSION}"
            )
        for name, value in header.items():
            if found.get(name) != value:
                raise ValueError(f"{self.path} is of another {name}; use a new folder for this run")

    def _answer(self, line: bytes, number: int) -> Answer:
        try:
            *fields, checksum = json.loads(line)
            prefix, rows, width, bits = fields
            if checksum == _checksum(fields):
                batch = np.unpackbits(np.frombuffer(base64.b64decode(bits), np.uint8))
                shaped = batch[: rows * width].reshape(rows, width).view(np.int8)
                return Answer(tuple(map(int, prefix)), shaped)
        except (ValueError, TypeError):
            pass
        raise ValueError(f"{self.path}, line {number}: the journal is damaged")


def _checksum(fields: list[Any]) -> int:
    return zlib.crc32(json.dumps(fields).encode())


class Journaled(PythonOracle):
    """An oracle that answers from a journal first, and adds each new answer to it.

    The inner oracle must not repeat the samples of the process that wrote the journal. So seed it
    afresh, or set `may_restart` if it seeds itself: the recorded calls are then made again for as
    long as it gives the recorded answers, which moves it past them.

    Attributes:
        replayed: the samples that came from the journal.
        skipped: the samples spent on moving the sampler past the journal.
    """

    def __init__(self, inner: PythonOracle, journal: Journal, may_restart: bool) -> None:
        super().__init__(inner.sample, inner.n)
        self._inner, self._journal, self._may_restart = inner, journal, may_restart
        self._tapes: dict[tuple[int, ...], deque[tuple[np.ndarray, bool]]] = defaultdict(deque)
        for prefix, batch in journal.answers:
            self._tapes[prefix].append((batch, False))
        self.replayed = self.skipped = 0

    def _draw(self, prefix: tuple[int, ...], count: int) -> np.ndarray:
        tape, parts = self._tapes.get(prefix), []
        while tape and count:
            batch, shuffled = tape.popleft()
            if len(batch) > count:
                if not shuffled:  # An answer may be sorted, and then its start is no fair sample.
                    seed = [self.replayed, zlib.crc32(batch.tobytes())]
                    batch = np.random.default_rng(seed).permutation(batch)
                tape.appendleft((batch[count:], True))
            parts.append(batch[:count])
            count -= len(parts[-1])
            self.replayed += len(parts[-1])
        if count:
            self._catch_up()
            parts.append(self._inner._draw(prefix, count))
            self._journal.append(prefix, parts[-1])
        width = min(part.shape[1] for part in parts)
        return np.concatenate([part[:, :width] for part in parts])

    def _catch_up(self) -> None:
        for prefix, batch in self._journal.answers if self._may_restart else ():
            self.skipped += len(batch)
            if not np.array_equal(self._inner._draw(prefix, len(batch)), batch):
                break
        self._may_restart = False
