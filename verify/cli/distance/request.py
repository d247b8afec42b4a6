"""The command's options, checked before anything is loaded or spent."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from verify.support import output, pictures
from verify.support.parameters import whole

_COUNT = re.compile(r"([0-9]+(?:\.[0-9]+)?(?:[eE]\+?[0-9]{1,6})?)|(?:([0-9]+)\*)?2\^([0-9]{1,7})")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@dataclass
class Request:
    file: Annotated[Path | None, typer.Argument(metavar="FILE.cnf", help="A DIMACS formula.")] = (
        None
    )
    eps: Annotated[float, typer.Option(help="Half the width of the interval.")] = 0.1
    alpha: Annotated[float, typer.Option(help="The chance that the interval misses.")] = 0.05
    sampler: Annotated[
        str | None, _option("NAME", "cmsgen (the default), unigen, or your MODULE:FUNCTION.")
    ] = None
    against: Annotated[str | None, _option("NAME", "A second sampler, in place of the target.")] = (
        None
    )
    n: Annotated[int | None, typer.Option(min=1, help="Bits a sample, if there is no file.")] = None
    max_samples: Annotated[
        float | None, typer.Option(min=1, help="Stop here, with a wider interval if need be.")
    ] = None
    check_conditioning: Annotated[
        bool, typer.Option("--check-conditioning", help="Test conditioned against plain runs too.")
    ] = False
    cost: Annotated[bool, typer.Option("--cost", help="Show the worst-case cost and stop.")] = False
    seed: Annotated[
        int, typer.Option(min=0, max=2**32 - 1, help="Seed of the sampler and the estimator.")
    ] = 0
    json: Annotated[Path | None, _option("FILE", "Write JSON.")] = None
    plain: Annotated[
        bool, typer.Option("--plain", help="Measure the plain output, and find a witness.")
    ] = False
    near: Annotated[float | None, _option("A", "With --far: status 0 up to this distance.")] = None
    far: Annotated[float | None, _option("B", "With --near: status 1 from this distance.")] = None
    program: Annotated[
        str | None,
        typer.Option(
            "--command", metavar="TEXT", help="A sampler to run: 'PROGRAM {cnf} {count} {seed}'."
        ),
    ] = None
    timeout: Annotated[
        float | None, _option("SECONDS", "The limit on one run of --command (600) or of unigen.")
    ] = None
    count: Annotated[str | None, _option("N", "The number of solutions, if known.")] = None
    checkpoint: Annotated[Path | None, _option("DIR", "Keep samples here, and resume.")] = None
    plot: Annotated[
        Path | None, _option("FILE", "With --plain: draw each variable's frequency.")
    ] = None

    def __post_init__(self) -> None:
        if not (0 < self.eps < 1 and 0 < self.alpha < 1):
            raise ValueError(
                f"--eps and --alpha must lie strictly between 0 and 1, got {self.eps}, {self.alpha}"
            )
        names = [name.lower() for name in (self.sampler, self.against) if name]
        conflicts = {
            "give both --near and --far, or neither": (self.near is None) != (self.far is None),
            "give --sampler or --command, not both": self.sampler and self.program is not None,
            "--plain needs a target with known masses, so it cannot take --against": (
                self.plain and self.against
            ),
            "--timeout must be a positive number of seconds": (
                self.timeout is not None and not self.timeout > 0
            ),
            "--timeout is for --command and unigen; other samplers cannot be stopped in a call": (
                self.timeout and self.program is None and "unigen" not in names
            ),
            "--plot draws the plain output, so it needs --plain": self.plot and not self.plain,
            "--count is for a FILE.cnf, without --against": (
                self.count is not None and (self.against or not self.file)
            ),
        }
        for message in filter(conflicts.get, conflicts):
            raise ValueError(message)
        self.thresholds = None
        if self.near is not None and self.far is not None:
            if not 0 <= self.near < self.far <= 1:
                raise ValueError(f"expected 0 <= --near < --far <= 1, got {self.near}, {self.far}")
            self.thresholds, self.eps = (self.near, self.far), (self.far - self.near) / 2
        cap = self.max_samples
        self.cap = None if cap is None else whole(cap, "--max-samples", 1)
        self.solutions = None if self.count is None else _solutions(self.count)
        if self.plot:
            pictures.format_of(self.plot)
        output.check_writable(self.json, self.plot, inputs=[self.file] if self.file else [])


def _solutions(text: str) -> int:
    """Through `Decimal`, as `int` refuses a text of more than 4,300 digits."""
    if found := _COUNT.fullmatch(re.sub("[,_ ]", "", text).replace("·", "*")):
        number = Decimal(found[1] or found[2] or 1)
        if number >= 1 and number == number.to_integral_value():
            return int(number) << int(found[3] or 0)
    raise ValueError(f"--count must be a positive whole number, or like 3*2^90; got {text!r:.60}")
