"""Samples that were paid for, kept as they arrive."""

import codecs
import os
from pathlib import Path

from verify.cli.audit import transcripts
from verify.cli.audit.transcripts import Origin, Transcript


class ReplyLog:
    """The file of `--save`. It is left as it is until a sample is added."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.rows, whole = transcripts.read(path) if path.is_file() else ([], 0)
        self._whole: int | None = whole if path.is_file() else None
        if self.rows and not (self.rows[0].source and _is_appendable(path)):
            raise ValueError(f"cannot write {path}: it holds samples that --save did not write")

    def check(self, source: Origin) -> None:
        if self.rows and (saved := self.rows[0].source) and saved != source:
            name, old, new = next(
                each
                for each in zip(Origin._fields, saved, source, strict=True)
                if each[1] != each[2]
            )
            raise ValueError(
                f"cannot resume {self.path}: its samples have the {name} {old}, and this run has "
                f"{new}. Save to another file"
            )

    def add(self, row: Transcript) -> None:
        if self._whole is not None:
            self._mend(self._whole)
            self._whole = None
        with self.path.open("ab") as file:
            file.write(row.line())
            file.flush()
            if self.path.is_file():
                os.fsync(file.fileno())

    def _mend(self, whole: int) -> None:
        """Drop a line that a crash cut short, and end the last whole one."""
        with self.path.open("r+b") as file:
            file.seek(whole)
            if b"\n" not in file.read():  # Else another run has added to the file.
                file.truncate(whole)
                file.seek(max(whole - 1, 0))
                if file.read(1) not in b"\n":
                    file.write(b"\n")


def _is_appendable(path: Path) -> bool:
    """Not an array, nor UTF-16, as another program may have saved it."""
    with path.open("rb") as file:
        return file.read(64).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{")
