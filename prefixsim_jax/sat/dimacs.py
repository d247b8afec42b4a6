"""DIMACS CNF, as people save it. docs/samplers.md lists the forms."""

import re
from os import PathLike
from pathlib import Path

from prefixsim_jax.sat.formula import Formula as Formula
from prefixsim_jax.sat.text import Fault, lines
from prefixsim_jax.sat.weights import Weights

MAX_VARIABLES = 1_000_000

_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")
_PROJECTION = re.compile(r"c\s*(?:ind|p\s+show)\b:?(.*)", re.IGNORECASE)
_PROSE = re.compile(r"\W*[a-zA-Z][^0-9]*|\W*[a-zA-Z][^0-9\s]*\s.*(?<!\s0)")
# A feature model's "c 7 NAME". Those made from Kconfig go on with a type and a default.
_NAME = re.compile(r"c\s+([0-9]{1,7})\$?\s+(?!var(?:iable)?s\b|clauses\b)(.*)")
_KCONFIG = re.compile(r"\s(?:(?:non|choice_|hidden_)?bool|tristate|string|hex|int)\b.*")
_UNSUPPORTED = {
    re.compile(r"c\s+weights?(\s+[-+.e0-9]+)+$"): "weights listed on one line",
    re.compile(r"p\s+p?wcnf\b"): "weights under a 'p wcnf' header",
    re.compile(r"x\s*-?[0-9]"): "XOR clauses",
    re.compile(r"[ae]\s+[0-9]"): "quantifiers",
}


def read_dimacs(path: str | PathLike[str]) -> Formula:
    """Read a formula of up to 64 MiB of text and 1,000,000 variables.

    The sampled variables are those of the `c ind` and `c p show` lines, in order, or else all.
    Weights come from `w` or `c p weight` lines, and names from comments like `c 7 NAME`.
    A malformed file raises `ValueError` with the line number and the cause.
    """
    reader, number = _Reader(), 0
    text = lines(Path(path))
    try:
        for number, line in enumerate(text, 1):
            reader.read(line.replace("\x1a", " ").strip(), number)
        return reader.finish()
    except Fault as fault:
        raise ValueError(f"{path}, line {fault.line or max(number, 1)}: {fault}") from None


class _Reader:
    def __init__(self) -> None:
        self.header: tuple[int, int] | None = None
        self.clauses: list[tuple[int, ...]] = []
        self.literals: list[int] = []
        self.sampled: dict[int, int] = {}
        self.projection_line: int | None = None
        self.ended = False
        self.weights = Weights()
        self.names: dict[int, str] = {}

    def read(self, line: str, number: int) -> None:
        if not line:
            return
        if line[0] not in "-0123456789":
            for pattern, name in _UNSUPPORTED.items():
                if pattern.match(line.lower()):
                    raise Fault(f"{name} are not supported")
            if self.weights.read(line, number):
                return
        if projection := _PROJECTION.match(line):
            self._project(projection[1], number)
        elif line[0] in "pP":
            self._declare(line.lower().split())
        elif line[0] == "%":  # SATLIB ends its files with this and a lone 0.
            self.ended = True
        elif line[0] not in "cC":
            self._extend(line)
        elif (named := _NAME.match(line)) and re.search(r"[^\W\d]", named[2]):
            self.names[int(named[1])] = _KCONFIG.sub("", named[2]).strip()[:100]

    def finish(self) -> Formula:
        if self.header is None:
            raise Fault("there is no 'p cnf VARIABLES CLAUSES' line")
        variables, declared = self.header
        if self.literals:
            self._close()
        if len(self.clauses) < declared:
            raise Fault(f"the file ends after {len(self.clauses)} of its {declared} clauses")
        for variable, line in self.sampled.items():
            if variable > variables:
                raise Fault(f"sampled variable {variable} is past the {variables} declared", line)
        sampled = tuple(self.sampled if self.projection_line else range(1, variables + 1))
        if not sampled:
            raise Fault("there are no variables to sample", self.projection_line)
        names = {v: name for v, name in self.names.items() if 0 < v <= variables}
        return Formula(variables, self.clauses, sampled, self.weights.finish(variables), names)

    def _project(self, text: str, number: int) -> None:
        if _PROSE.fullmatch(text):
            return  # Prose that happens to begin with "ind".
        self.projection_line = number
        for variable in filter(None, _integers(text)):
            if variable < 0:
                raise Fault(f"a sampled variable must be positive, got {variable}")
            self.sampled.setdefault(variable, number)

    def _declare(self, words: list[str]) -> None:
        counts = _integers(" ".join(words[2:])) if words[:2] == ["p", "cnf"] else []
        # Some files add the number of sampled variables.
        if len(counts) not in (2, 3) or min(counts) < 0:
            raise Fault(f"expected 'p cnf VARIABLES CLAUSES', got {' '.join(words)!r:.60}")
        if self.header not in (None, tuple(counts[:2])):
            raise Fault("a second 'p' line contradicts the first")
        if counts[0] > MAX_VARIABLES:
            raise Fault(f"{counts[0]:,} variables are past the limit of {MAX_VARIABLES:,}")
        self.header = counts[0], counts[1]

    def _extend(self, line: str) -> None:
        if self.header is None:
            raise Fault(f"expected a comment or 'p cnf VARIABLES CLAUSES', got {line!r:.40}")
        for literal in _integers(line):
            full = self.ended or len(self.clauses) == self.header[1]
            if full and literal:
                cause = (
                    "the '%' that ends the file" if self.ended else f"the {self.header[1]} declared"
                )
                raise Fault(f"there is a clause after {cause}")
            if abs(literal) > self.header[0]:
                raise Fault(f"variable {abs(literal)} is past the {self.header[0]} declared")
            if literal:
                self.literals.append(literal)
            elif not full:
                self._close()

    def _close(self) -> None:
        self.clauses.append(tuple(self.literals))
        self.literals.clear()


def _integers(text: str) -> list[int]:
    words = text.split()
    for word in words:
        if not _INTEGER.fullmatch(word):
            raise Fault(f"expected an integer, got {word!r:.40}")
    return list(map(int, words))
