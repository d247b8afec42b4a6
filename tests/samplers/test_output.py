"""What sampling programs print. Each expected row is read off its line by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prefixsim_jax import sat
from prefixsim_jax.sat.output import read_solutions

PROJECTED = sat.Formula(3, [(1, 2)], (2, 1))


def read(text, formula=PROJECTED):
    return read_solutions(text, formula, np.random.default_rng(0)).astype(int).tolist()


FORMS = {
    "dimacs": "1 -2 3 0\n-1 2 3 0\n-1 2 -3 0\n",
    "competition": "c 3 samples\ns SATISFIABLE\nv 1 -2\nv 3 0\nv -1 2 0\nv 2 -1 0\nc done\n",
    "no zeros": "1 -2\r\n-1 2\r\n-1, 2",
    "unigen": "v1 -2 0:1\nv-1 2 0:2\n",
    "waps": "1, 1 -2 \n2, -1 2 \n3, -1 2 \n",
    "spur": "#START_HEADER\nnum_samples,3\n#END_HEADER\n#START_SAMPLES\n1,100\n2,011\n#END_SAMPLES",
    "quicksampler": "0: 01\n2: 10\n1: 10\n",
    "sts": "Outputting samples:\n01\nLog: 1\nOutputting samples:\n10\n10\nLog: 1\n11\n2\nDifferent",
    "sts with commas": "Outputting samples:\n1,0,0\n0,1,1\n0,1,0\nLog partition: 1\n1\n1\n1\n",
    "some in colour": "\x1b[1;31m1 -2 0\x1b[0m\n-1 2 0\n-1 2 0\n",
    "a log": "set: 1 2 0\nc -1 -2 0\n1 -2 0\nmodel: 1 -2 0\n-1 2 0\n-1 2 0\n",
    "bits of the sampled": "01\n10\n10\n",
    "bits of all": "****\n100\n011\n010\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_solutions_as_programs_print_them(form):
    assert read(FORMS[form]) == [[0, 1], [1, 0], [1, 0]]


@pytest.mark.parametrize(
    ("text", "sampled", "rows"),
    [
        ("1, -1\n2, 1\n3, -1\n", (1,), [[0], [1], [0]]),
        ("1, 2\n2, -2\n", (2,), [[1], [0]]),
        ("1, -2\n1, 2\n", (1, 2), [[1, 0], [1, 1]]),
        ("10\n-10\n", (10,), [[1], [0]]),
        ("1 0\n-1 0\n", (1,), [[1], [0]]),
        ("1\n0\n1\n", (7,), [[1], [0], [1]]),
        ("v 1\nv 0\n", (1,), [[1]]),
    ],
)
def test_short_lines_are_told_apart(text, sampled, rows):
    assert read(text, sat.Formula(12, [], sampled)) == rows


def test_each_copy_gets_its_own_free_variables():
    x = np.array(read("4000,10**", sat.Formula(4, [], (1, 2, 3, 4))))
    assert (x[:, :2] == [1, 0]).all()
    # By Hoeffding's inequality, fair bits fail with a chance below 1e-7.
    np.testing.assert_allclose(np.bincount(x[:, 2:] @ [2, 1]) / 4000, 0.25, atol=0.05)


@given(st.permutations(range(1, 5)), st.integers(1, 4), st.lists(st.integers(0, 15), min_size=1))
def test_every_form_gives_the_same_rows(order, n, numbers):
    formula = sat.Formula(4, [], order[:n])
    whole = [f"{number:04b}" for number in numbers]
    rows = [[int(bits[v - 1]) for v in formula.sampled] for bits in whole]
    literals = [" ".join(map(str, formula.literals(row))) for row in rows]
    for lines in (
        literals,
        [f"{i}, {line}" for i, line in enumerate(literals, 1)],
        [f"1,{bits}" for bits in whole],
        [",".join(bits) for bits in whole],
        [f"3: {''.join(map(str, row))}" for row in rows],
    ):
        assert read("\n".join(lines), formula) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s UNKNOWN", "printed no solution, but 's UNKNOWN'"),
        ("1 2 0\n1 3 0", "line '1 3 0': .* sampled variable 2 no value"),
        ("1 -1 2 0", "sampled variable 1 both values"),
        ("0101", "line '0101'.* a string of 2 or 3 bits"),
        ("3,10*0", r"line '3,10\*0'"),
        ("01\n0110\n10", "line '0110'"),
        ("1,10*\n1,1*", r"line '1,1\*'"),
        ("0 1 1", "line '0 1 1'"),
        ("1 2 0\n-1 -2 0 # invalid", "line '-1 -2 0 # invalid'.* among words"),
        ("1 2 0\nretrying...1 -2 0", r"line 'retrying\.\.\.1 -2 0'"),
    ],
)
def test_a_line_that_cannot_be_read_is_quoted(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
