"""`prefixsim audit`. Its other modules import JAX, so they are loaded only when it runs."""

import inspect
from typing import Any

import typer

from verify.cli.audit.request import AuditRequest
from verify.cli.errors import refuse, refusing_bad_input


def command(**options: Any) -> None:
    """Did these samples come from this model? From a file of transcripts, or from a server.

    Status 0: not rejected; 1: rejected; 2: bad input, or the server failed.
    """
    with refusing_bad_input():
        request = AuditRequest(**options)
        try:
            from verify.cli.audit.run import run

            status = run(request)
        except (ImportError, RuntimeError, MemoryError) as error:
            refuse(str(error) or type(error).__name__)
        except KeyboardInterrupt:
            status = 130
    if status:
        raise typer.Exit(status)


# Typer reads the options from the signature.
vars(command)["__signature__"] = inspect.signature(AuditRequest)
