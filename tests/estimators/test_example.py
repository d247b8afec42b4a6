import re
import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "quantised_model.py"


@pytest.mark.slow
def test_the_neural_example_agrees_with_exact_masses(capsys):
    """Its intervals are at 95% only, so allow twice eps: over ten deviations of the value."""
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    heading, *lines = capsys.readouterr().out.splitlines()
    loss, entropy = map(float, re.findall(r"\d+\.\d", heading))
    assert loss < entropy + 1
    rows = [list(map(float, re.findall(r"\d\.\d{3}", line))) for line in lines[-3:]]
    for exact, value, low, high in rows:
        assert abs(value - exact) <= 0.04
        assert high - low <= 0.041
    assert rows[0][0] < rows[-1][0]
