"""Bad usage or input: one line that names the cause, and exit status 2."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from verify.support.output import printable


def refuse(message: str) -> NoReturn:
    typer.echo(f"error: {printable(message)}", err=True)
    raise typer.Exit(2)


@contextmanager
def refusing_bad_input() -> Iterator[None]:
    """Turn a `ValueError` or `OSError` from reading input or writing output into a refusal."""
    try:
        yield
    except OSError as error:
        refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except ValueError as error:
        refuse(str(error))
