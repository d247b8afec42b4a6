import re
from pathlib import Path

import jax

import verify
from verify.support.precision import float64_on_cpu


def test_double_precision_is_turned_on_in_one_place():
    """A TPU only emulates float64. `mc` only traces with x64, and runs nothing."""
    root = Path(verify.__file__).parent
    files = (path for path in root.rglob("*.py") if "montecarlo" not in path.parts)
    found = [path.name for path in files if re.search(r"\benable_x64\(", path.read_text("utf-8"))]
    assert found == ["precision.py"]


def test_it_overrides_the_default_device():
    with jax.default_device("tpu"), float64_on_cpu():
        x = jax.jit(lambda x: x / 3)(1.0)
    assert (x.dtype, x.device.platform) == ("float64", "cpu")
