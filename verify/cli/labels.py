"""A result as labelled lines."""

import typer

from verify.support.output import printable

_MARGIN = 13


def say(label: str, text: str, err: bool = False) -> None:
    indented = printable(text).replace("\n", "\n" + " " * _MARGIN)
    typer.echo(f"{label:<{_MARGIN}}{indented}", err=err)
