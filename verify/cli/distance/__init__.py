"""`prefixsim distance`. Its other modules import JAX, so they are loaded only when it runs."""

import inspect
from typing import Any

import typer

from verify.cli.distance.request import Request
from verify.cli.errors import refuse, refusing_bad_input


def command(**options: Any) -> None:
    """How far a sampler is from uniform, or from another, in total variation.

    Use --plain for the output that you ship. Without it, conditioned runs are measured.
    """
    with refusing_bad_input():
        request = Request(**options)
        try:
            from verify.cli.distance.run import run

            status = run(request)
        except ImportError as error:
            refuse(str(error))
        except KeyboardInterrupt:
            status = 130
    if status:
        raise typer.Exit(status)


# Typer reads the options from the signature.
vars(command)["__signature__"] = inspect.signature(Request)
