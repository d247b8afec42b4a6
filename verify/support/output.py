"""What every command's output needs: provenance, files written whole, and text that stays text."""

import json
import math
import os
import platform
import secrets
import shutil
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

_PACKAGES = ("prefixsim-jax", "jax", "jaxlib", "numpyro", "numpy", "scipy", "python-flint")


def provenance(seed: int, *, start_jax: bool = True) -> dict[str, Any]:
    """The seed, versions, device and precision of this run.

    Without `start_jax`, the last two are None for a run that has not imported JAX.
    """
    versions = {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}}
    if not start_jax and "jax" not in sys.modules:
        return {"seed": seed, "versions": versions, "device": None, "precision": None}
    import jax

    (device,) = jax.device_put(0).devices()
    return {
        "seed": seed,
        "versions": versions,
        "device": {
            "platform": device.platform,
            "kind": device.device_kind,
            "count": jax.device_count(device.platform),
        },
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
    }


def check_writable(*paths: Path | None, inputs: Sequence[str | Path] = ()) -> None:
    """Raise `ValueError` now for outputs that could not, or must not, be written after the work."""
    files = [path for path in paths if path is not None]
    for path in files:
        try:
            if any(path.resolve() == Path(each).resolve() for each in inputs):
                raise ValueError(f"cannot write {path}: that would overwrite an input")
            if path.is_dir():
                raise ValueError(f"cannot write {path}: it is a directory")
            if path.exists() and not os.access(path, os.W_OK):
                raise ValueError(f"cannot write {path}: it is read-only")
            if not _is_stream(path):
                probe = _sibling(path)
                probe.touch(exist_ok=False)
                probe.unlink()
        except FileNotFoundError:
            raise ValueError(f"cannot write {path}: its directory does not exist") from None
        except OSError as error:
            raise ValueError(f"cannot write {path}: {error.strerror}") from None
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError(f"each output needs a file of its own, got {', '.join(map(str, files))}")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file whole or not at all. Pipes and devices are written to in place."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    if _is_stream(path):
        path.write_bytes(data)
        return
    draft = _sibling(path)
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path.resolve())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    """Write strict JSON atomically. It has no infinity or NaN, so those become null."""
    text = json.dumps(_plain(document), indent=1, ensure_ascii=False, allow_nan=False)
    write_atomically(path, text + "\n")


def printable(text: str) -> str:
    """`text` with every control character but the newline spelled out, for a terminal or page."""
    return "".join(
        ascii(c)[1:-1] if c != "\n" and unicodedata.category(c) in ("Cc", "Cf", "Cs") else c
        for c in text
    )


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _sibling(path: Path) -> Path:
    return path.resolve().with_name(f".prefixsim-{secrets.token_hex(6)}.tmp")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
