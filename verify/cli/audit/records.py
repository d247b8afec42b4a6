"""JSON records as people save them: a line each or one array, from any system's editor or shell."""

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MOST_BYTES = 2**30
_GAP, _ARRAY = re.compile(r"[\s,\ufeff]*"), re.compile(r'\s*\[\s*[\[{"\]]')


def bytes_of(path: Path) -> bytes:
    with path.open("rb") as file:
        if path.stat().st_size <= MOST_BYTES and len(data := file.read(MOST_BYTES)) < MOST_BYTES:
            return data
    raise ValueError(f"{path} is larger than 1 GiB: give a part of it")


def text_of(path: Path, data: bytes) -> str:
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return re.sub(r"\r+\n|\r", "\n", data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def records(path: Path, text: str) -> Iterator[tuple[str, Any]]:
    """Each value, after its place in the file."""
    decoder, array = json.JSONDecoder(), _ARRAY.match(text)
    at, line, counted, item = text.index("[") + 1 if array else 0, 1, 0, 0
    while (at := _skip(text, at)) < len(text):
        line, counted, item = line + text.count("\n", counted, at), at, item + 1
        where = f"{path}, line {line}" + (f" (item {item})" if array else "")
        if array and text[at] == "]":
            array, at = None, at + 1
            continue
        try:
            value, at = decoder.raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            reason = getattr(error, "msg", "too long or too deep").removesuffix(" at")
            raise ValueError(f"{where}: not JSON ({reason})") from None
        yield where, value
    if array:
        raise ValueError(f"{path}, line {line}: the file ends before its array does")


def _skip(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at
