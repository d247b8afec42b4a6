"""How long `prove` takes on textbook inequalities, with no hints, and on their false twins.

The simplest alternative, subdivision alone with 1,000 cells, runs beside it on the classics.
"""

import runpy
import statistics
import time
from pathlib import Path
from typing import Any

from sympy import Rational

from verify import prove

TEXTBOOK = runpy.run_path(str(Path(__file__).parents[1] / "tests/verifier/textbook.py"))


def timed(*statement: Any, **options: Any) -> tuple[str, float]:
    started = time.process_time()
    return str(prove(*statement, **options).verdict), time.process_time() - started


def main() -> None:
    for group in ("CLASSICS", "OTHERS"):
        print(f"\n{group.lower():32}{'prove':18}{'off by 1e-12':18}subdivision alone")
        times = []
        for name, (left, relation, right, over) in TEXTBOOK[group].items():
            hair = Rational(1 if relation[0] == ">" else -1, 10**12)
            runs = [timed(left, relation, right + gap, over=over) for gap in (0, hair)]
            if group == "CLASSICS":
                runs.append(timed(left, relation, right, over=over, max_cells=1000, max_work=1))
            print(
                f"{name:32}" + "".join(f"{verdict:10}{s:5.2f} s " for verdict, s in runs),
                flush=True,
            )
            times += [runs[0][1]] * (runs[0][0] == "proved")
        print(
            f"{len(times)} of {len(TEXTBOOK[group])} proved, in a median of "
            f"{statistics.median(times):.2f} s and at most {max(times):.2f} s of CPU"
        )


if __name__ == "__main__":
    main()
