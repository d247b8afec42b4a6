"""The lines of a text file, however it was compressed, encoded and ended."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from pathlib import Path

MAX_BYTES = 64 * 2**20

_COMPRESSIONS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Fault(Exception):
    """What is wrong with a file, and on which line if not the current one."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def lines(path: Path) -> Iterator[str]:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    for magic, opener in _COMPRESSIONS.items():
        if data.startswith(magic) and len(data) <= MAX_BYTES:
            try:
                data = opener(io.BytesIO(data)).read(MAX_BYTES + 1)  # type: ignore[operator]
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{path}: the compressed file is damaged: {error}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path}: the text is larger than the limit of {MAX_BYTES >> 20} MiB")
    return io.StringIO(decode(data), newline=None)


def decode(data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        # Only comments can hold more than ASCII, so a wrong guess can only misspell a name.
        text = data.decode("cp1252" if error.encoding == "utf-8" else _encoding(data), "replace")
    return text.replace("\ufeff", "")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(0, 0, 2), "utf-8")
