"""The solutions in what a sampling program prints. docs/samplers.md lists the forms."""

import re
from collections.abc import Iterator

import numpy as np

from prefixsim_jax.sat.formula import Formula
from prefixsim_jax.sat.solvers import project

_LITERALS = re.compile(r"v?\s*((?:[+-]?[0-9]{1,18}(?:[\s,]+|(?=:)|$))+)(?::\s*([0-9]{1,7}))?")
# SPUR begins with a number of copies. QuickSampler's number only says how the sample was made.
_BITS = re.compile(r"(?:([1-9][0-9]{0,6}),|[0-9]+:\s*|(?=[01]))([01*]+)")
_COMMA_BITS = re.compile(r"[01](?:,[01])+")
# WAPS numbers its solutions: "17, 1 -2 3".
_NUMBERED = re.compile(r"[0-9]+,\s*(-?([0-9]+)(\s+-?[1-9][^,]*)?(?:\s+0)?)")
# STS prints other numbers too, so only those directly under this line are samples.
_HEADING = "Outputting samples:"
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_COMMENT = re.compile(r"\s*(?:c\b|#)")
_RUN = re.compile(r"[+-]?[0-9]{1,18}(?:[\s,]+[+-]?[0-9]{1,18})+")


def read_solutions(output: str, formula: Formula, rng: np.random.Generator) -> np.ndarray:
    """The sampled variables of each solution, shape (k, n). `rng` fills in free variables."""
    output = _COLOUR.sub("", output)
    lines = list(_numeric_lines(output))
    strings = [bits for line in lines if (bits := _as_bits(line, formula))]
    if lines and len(strings) == len(lines):
        return _expand(strings, rng)
    rows = []
    for literals, copies, line in _as_literals(lines, formula):
        try:
            rows += [project(formula, literals)] * copies
        except ValueError as error:
            if strings:  # Then the fault is more likely with the first line that is not bits.
                line = next(each for each in lines if not _as_bits(each, formula))
            raise _unreadable(line, formula, str(error)) from None
    if not rows:
        raise ValueError(f"the program printed no solution, but {output.strip()!r:.100}")
    _refuse_skipped(output, lines, formula, set(map(tuple, rows)))
    return np.array(rows)


def _refuse_skipped(
    output: str, lines: list[str], formula: Formula, found: set[tuple[bool, ...]]
) -> None:
    """A program that labels only some of its solutions would seem never to give those."""
    read = set(lines)
    for line in map(str.strip, output.splitlines()):
        if line in read or _COMMENT.match(line):
            continue
        for run in _RUN.findall(line):
            literals = list(map(int, run.replace(",", " ").split()))
            try:
                row = tuple(project(formula, literals))
            except ValueError:
                continue
            # With no minus sign, it may be a list of the variables.
            if min(literals) < 0 and row not in found:
                raise _unreadable(line, formula, "it has a solution among words, but is no comment")


def _numeric_lines(output: str) -> Iterator[str]:
    reading = everywhere = _HEADING not in output
    for line in filter(None, map(str.strip, output.splitlines())):
        if not (_BITS.fullmatch(line) or _LITERALS.fullmatch(line)):
            reading = everywhere or line == _HEADING
        elif reading:
            yield line


def _as_bits(line: str, formula: Formula) -> tuple[str, int] | None:
    """The sampled variables' characters and the number of copies, if the line is such a string."""
    if _COMMA_BITS.fullmatch(line) and len(line) == 2 * formula.variables - 1:
        bits, copies = line[::2], 1
    elif found := _BITS.fullmatch(line):
        bits, copies = found[2], int(found[1] or 1)
        if not found[1] and len(bits) == len(formula.sampled):
            return bits, copies
    else:
        return None
    if len(bits) != formula.variables:
        return None
    return "".join(bits[v - 1] for v in formula.sampled), copies


def _expand(strings: list[tuple[str, int]], rng: np.random.Generator) -> np.ndarray:
    bits, copies = zip(*strings, strict=True)
    table = np.frombuffer("".join(bits).encode(), "S1").reshape(len(bits), -1).repeat(copies, 0)
    x, free = table == b"1", table == b"*"
    x[free] = rng.integers(2, size=free.sum())
    # Half-grouped rows would look like rows in random order, and so like evidence of a repeat.
    return rng.permutation(x) if free.any() else x


def _as_literals(lines: list[str], formula: Formula) -> Iterator[tuple[list[int], int, str]]:
    """Each solution, its copies and its last line. It ends at a 0, or with its line if none has."""
    rows = []
    for line in lines:
        numbered = _NUMBERED.fullmatch(line)
        # "1, -2" is two literals, unless one is all that a solution needs.
        if numbered and not (numbered[3] or [int(numbered[2])] == list(formula.sampled)):
            numbered = None
        # A line of bits that gets here is a solution without literals, and so is refused.
        found = _LITERALS.fullmatch(numbered[1] if numbered else line) or ("", "0", "")
        rows.append((list(map(int, found[1].replace(",", " ").split())), int(found[2] or 1), line))
    ends = [] if any(0 in numbers for numbers, _, _ in rows) else [0]
    literals: list[int] = []
    for numbers, copies, line in rows:
        for number in numbers + ends:
            if number:
                literals.append(number)
            else:
                yield literals, copies, line
                literals = []
    if literals:
        yield literals, 1, lines[-1]


def _unreadable(line: str, formula: Formula, cause: str) -> ValueError:
    lengths = " or ".join(map(str, sorted({len(formula.sampled), formula.variables})))
    return ValueError(
        f"cannot read the line {line!r:.80}: {cause}. Print each solution as signed literals, "
        f"or as a string of {lengths} bits"
    )
