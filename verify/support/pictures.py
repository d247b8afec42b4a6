"""Writing a Matplotlib figure, and a user's text in one."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from verify.support.output import printable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUFFIXES = (".png", ".svg", ".pdf")


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"cannot draw {path}: its name must end in {', '.join(_SUFFIXES)}")
    return path.suffix.lower()[1:]


def render(figure: "Figure", format: str = "png", dpi: int | None = None) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format=format, dpi=dpi)
    return picture.getvalue()


def write(path: Path, figure: "Figure", dpi: int) -> None:
    write_atomically(path, render(figure, format_of(path), dpi))


def literal(text: str) -> str:
    """A user's text as a label, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")
