"""The command's arguments, checked before anything is loaded or spent."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from verify.support import output
from verify.support.parameters import whole

PICTURES = ".png", ".svg", ".pdf"

_COUNT = re.compile(r"([0-9]+(?:\.[0-9]+)?(?:[eE]\+?[0-9]{1,6})?)|(?:([0-9]+)\*)?2\^([0-9]{1,7})")


@dataclass
class Request:
    file: Path | None
    eps: float
    alpha: float
    sampler: str | None
    against: str | None
    n: int | None
    max_samples: float | None
    check_conditioning: bool
    cost: bool
    seed: int
    json: Path | None
    plain: bool
    near: float | None
    far: float | None
    program: str | None
    timeout: float | None
    count: str | None
    checkpoint: Path | None
    plot: Path | None

    def __post_init__(self) -> None:
        for flag, path in ("--json", self.json), ("--plot", self.plot):
            if path and self.file and path.resolve() == self.file.resolve():
                raise ValueError(f"{flag} would overwrite the formula in {self.file}")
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
            "--plot must end in .png, .svg or .pdf": (
                self.plot and self.plot.suffix.lower() not in PICTURES
            ),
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
        output.check_writable(self.json, self.plot)


def _solutions(text: str) -> int:
    """Through `Decimal`, as `int` refuses a text of more than 4,300 digits."""
    if found := _COUNT.fullmatch(re.sub("[,_ ]", "", text).replace("·", "*")):
        number = Decimal(found[1] or found[2] or 1)
        if number >= 1 and number == number.to_integral_value():
            return int(number) << int(found[3] or 0)
    raise ValueError(f"--count must be a positive whole number, or like 3*2^90; got {text!r:.60}")
