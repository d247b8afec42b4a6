"""A command-line sampler as an oracle: a DIMACS file goes in, and solutions come out."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from prefixsim_jax.oracles.dependence import DependenceTest
from prefixsim_jax.oracles.python import PythonOracle
from prefixsim_jax.sat import engines
from prefixsim_jax.sat.formula import Formula
from prefixsim_jax.sat.output import read_solutions
from prefixsim_jax.sat.text import decode, lines

MAX_OUTPUT, TIMEOUT = 2**28, 600

_PLACE = re.compile(r"\{(cnf|count|seed|output)\}")
# SAT solvers end with 10 for "satisfiable".
_SUCCESS = 0, 10


def command(
    formula: Formula,
    template: str | Sequence[str],
    seed: int = 0,
    *,
    timeout: float = TIMEOUT,
    source: str | PathLike[str] | None = None,
) -> PythonOracle:
    """A program that reads DIMACS and prints solutions, as literals or bits. No shell is used.

    Args:
        formula: what the program is to sample. A prefix reaches it as unit clauses.
        template: the program and its arguments. `{cnf}` becomes the formula's file, `{count}` the
            number of samples and `{seed}` a fresh seed. Without `{cnf}` the formula is standard
            input. With `{output}` the solutions are read from that file, not standard output.
        seed: the seed of those seeds.
        timeout: the seconds that one run may take. Then it is killed, with its process group.
        source: the file that `formula` was read from, to pass on in its own words.
    """
    words = split(template) if isinstance(template, str) else list(template)
    if not words or not shutil.which(words[0]):
        program = " ".join(words[:1])
        cause = "there is no such executable file"
        if Path(program).is_file():
            cause = f"write ./{program}" if os.access(program, os.X_OK) else "it is not executable"
        raise ValueError(f"cannot run {program!r}: {cause}")
    if not timeout > 0:
        raise ValueError(f"the time limit must be positive, got {timeout}")
    text = list(lines(Path(source))) if source else _written(formula)
    stream, dependence = engines.seeds(seed), DependenceTest(rows=MAX_OUTPUT)

    def sample(prefix: tuple[int, ...], count: int) -> np.ndarray:
        dimacs = _with_units(text, formula, formula.literals(prefix))
        runs: list[np.ndarray] = []
        while (missing := count - sum(map(len, runs))) > 0:
            output = _run(words, dimacs, missing, engines.next_seed(stream), timeout)
            runs.append(run := read_solutions(output, formula, stream))
            if not prefix:
                dependence.check(run)
            if len(run) == missing == count:
                return run
        # A run may be sorted, so no fixed places in it are typical, and its order is no evidence.
        runs[-1] = stream.permutation(runs[-1])
        return stream.permutation(np.concatenate(runs)[:count])

    return PythonOracle(sample, len(formula.sampled))


def split(template: str) -> list[str]:
    """The words, as a shell would find them. On Windows a backslash belongs to a path."""
    lexer = shlex.shlex(template, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    lexer.escape = "" if sys.platform == "win32" else "\\"
    try:
        return list(lexer)
    except ValueError as error:
        raise ValueError(f"cannot split the command {template!r}: {error}") from None


def _written(formula: Formula) -> list[str]:
    weights = formula.weights
    return [
        "p cnf\n",
        f"c ind {' '.join(map(str, formula.sampled))} 0\n",
        *(f"w {v} {w / (w + weights[-v])!r}\n" for v, w in weights.items() if v > 0),
        *(" ".join(map(str, [*clause, 0])) + "\n" for clause in formula.clauses),
    ]


def _with_units(text: list[str], formula: Formula, units: list[int]) -> str:
    headers = [i for i, line in enumerate(text) if line.lstrip()[:1] in ("p", "P")]
    header = f"p cnf {formula.variables} {len(formula.clauses) + len(units)}\n"
    header += "".join(f"{unit} 0\n" for unit in units)
    replaced = dict.fromkeys(headers, "") | {headers[0]: header}
    return "".join(replaced.get(i, line) for i, line in enumerate(text))


def _run(words: list[str], dimacs: str, count: int, seed: int, timeout: float) -> str:
    with tempfile.TemporaryDirectory(prefix="prefixsim-") as folder:
        cnf, output, printed, errors = (
            Path(folder, name) for name in ("formula.cnf", "samples.txt", "stdout", "stderr")
        )
        cnf.write_bytes(dimacs.encode())
        values = {"cnf": cnf, "count": count, "seed": seed, "output": output}
        arguments = [_PLACE.sub(lambda place: str(values[place[1]]), word) for word in words]
        with cnf.open("rb") as stdin, printed.open("wb") as stdout, errors.open("wb") as stderr:
            process = subprocess.Popen(
                arguments, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
            )
            status = _wait(process, timeout, [output, printed, errors])
        if status not in _SUCCESS:
            said = errors.read_text("utf-8", "replace").strip().splitlines()[-1:]
            raise ValueError(": ".join([f"the program ended with status {status}", *said])[:300])
        answer = output if any("{output}" in word for word in words) else printed
        return decode(answer.read_bytes()) if answer.exists() else ""


def _wait(process: "subprocess.Popen[bytes]", timeout: float, files: list[Path]) -> int:
    deadline = time.monotonic() + timeout
    try:
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.05)
            if sum(file.stat().st_size for file in files if file.exists()) > MAX_OUTPUT:
                raise ValueError(f"the program printed more than {MAX_OUTPUT >> 20} MiB")
            if process.returncode is not None:
                return process.returncode
            if time.monotonic() > deadline:
                raise TimeoutError(f"the program passed its time limit of {timeout:g} s")
    finally:
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
