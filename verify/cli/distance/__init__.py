"""`prefixsim distance`. Its other modules import JAX, so they are loaded only when it runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from verify.cli.distance.request import Request
from verify.cli.errors import refuse, refusing_bad_input


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **limits)


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE.cnf", help="A DIMACS formula.")
    ] = None,
    eps: Annotated[float, typer.Option(help="Half the width of the interval.")] = 0.1,
    alpha: Annotated[float, typer.Option(help="The chance that the interval misses.")] = 0.05,
    sampler: Annotated[
        str | None, _option("NAME", "cmsgen (the default), unigen, or your MODULE:FUNCTION.")
    ] = None,
    against: Annotated[
        str | None, _option("NAME", "A second sampler, in place of the target.")
    ] = None,
    n: Annotated[
        int | None, typer.Option(min=1, help="Bits a sample, if there is no file.")
    ] = None,
    max_samples: Annotated[
        float | None, typer.Option(min=1, help="Stop here, with a wider interval if need be.")
    ] = None,
    check_conditioning: Annotated[
        bool, typer.Option("--check-conditioning", help="Test conditioned against plain runs too.")
    ] = False,
    cost: Annotated[
        bool, typer.Option("--cost", help="Show the worst-case cost and stop.")
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="Seed of the sampler and the estimator.")
    ] = 0,
    json: Annotated[Path | None, _option("FILE", "Write JSON.")] = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="Measure the plain output, and find a witness.")
    ] = False,
    near: Annotated[float | None, _option("A", "With --far: status 0 up to this distance.")] = None,
    far: Annotated[float | None, _option("B", "With --near: status 1 from this distance.")] = None,
    program: Annotated[
        str | None,
        typer.Option(
            "--command", metavar="TEXT", help="A sampler to run: 'PROGRAM {cnf} {count} {seed}'."
        ),
    ] = None,
    timeout: Annotated[
        float | None, _option("SECONDS", "The limit on one run of --command (600) or of unigen.")
    ] = None,
    count: Annotated[str | None, _option("N", "The number of solutions, if known.")] = None,
    checkpoint: Annotated[Path | None, _option("DIR", "Keep samples here, and resume.")] = None,
    plot: Annotated[
        Path | None, _option("FILE", "With --plain: draw each variable's frequency.")
    ] = None,
) -> None:
    """How far a sampler is from uniform, or from another, in total variation.

    Use --plain for the output that you ship. Without it, conditioned runs are measured.
    """
    arguments = locals()
    with refusing_bad_input():
        request = Request(**arguments)
        try:
            from verify.cli.distance.run import run

            status = run(request)
        except ImportError as error:
            refuse(str(error))
        except KeyboardInterrupt:
            status = 130
    if status:
        raise typer.Exit(status)
