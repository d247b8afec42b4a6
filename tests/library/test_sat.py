import bz2
import gzip
import itertools
import lzma
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import prefixsim_jax as ps
from prefixsim_jax import sat

TEXT = "c café\nc ind 3 1 0\np cnf 3 2\n1 -2 0\n2 3 0\n"
FORMULA = sat.Formula(3, [(1, -2), (2, 3)], (3, 1))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "f.cnf").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return sat.read_dimacs(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(module.compress(TEXT.encode("utf-16")) for module in (gzip, bz2, lzma)),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\t").replace("\n", " \n\n  "),
        TEXT + "%\n0\n\n",
        TEXT + "0\n",
        TEXT + "\x1a",
        TEXT.removesuffix(" 0\n"),
        TEXT.replace("-2 0\n", "-2\nc between\n 0 "),
        TEXT.replace(
            "c ind 3 1 0", "c index\nc ind is short for independent\nc p show 3 0\nc ind 1 3"
        ),
        "p cnf 3 2\n" + TEXT,
    ],
    ids=lambda _: "",
)
def test_saved_forms_read_alike(read, content):
    assert read(content) == FORMULA


@pytest.mark.needs("pycmsgen", "pyganak")
@pytest.mark.parametrize(
    ("text", "sampled", "solutions"),
    [
        ("p cnf 4 2\nc ind 1 2 0\nc ind 3 0\n1 2 0\n-3 4 0\n", (1, 2, 3), 6),
        ("p cnf 4 2\nc p show 1 2 0\nc p show 2 3 0\n1 2 0\n-3 4 0\n", (1, 2, 3), 6),
        ("p cnf 3 2\n1 2\n3 0 -1\n-2 0\n", (1, 2, 3), 5),
        ("c ind 1 2 7 0\np cnf 9 1\n1 2 0\n", (1, 2, 7), 6),
        ("p cnf 3 1\n1 2 0\n", (1, 2, 3), 6),
        ("p cnf 2 2\n1 0\n-2 0\n", (1, 2), 1),
        ("p cnf 2 0\n", (1, 2), 4),
        ("p cnf 5 2 2\nc t pmc\nc p show 2 3 0\n-2 3 0\n1 5 0\n", (2, 3), 3),
        ("c ind support size: 2\nc ind 3 1 0\np cnf 3 1\n1 -3 0\n", (3, 1), 3),
    ],
)
def test_awkward_formulas_are_counted_and_sampled(read, all_strings, text, sampled, solutions):
    formula = read(text)
    assert (formula.sampled, sat.count_solutions(formula)) == (sampled, solutions)
    strings = all_strings(len(sampled))
    masses = np.exp(sat.uniform(formula).log_prob(strings))
    assert masses.sum() == pytest.approx(1)
    # CMSGen gives each of these solutions at least 1/16, so 1,000 runs miss one with chance 1e-27.
    seen = np.unique(sat.cmsgen(formula).sample((), 1000), axis=0)
    np.testing.assert_array_equal(seen, strings[masses > 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: there is no 'p cnf"),
        ("1 2 0\n", "line 1: expected a comment or 'p cnf"),
        ("p cnf 2\n", "line 1: expected 'p cnf VARIABLES CLAUSES'"),
        ("p cnf 2 1\n\n1 b 0\n", "line 3: expected an integer, got 'b'"),
        ("p cnf 2 1\n1 3 0\n", "line 2: variable 3 is past the 2 declared"),
        ("p cnf 2 2\n1 0\n", "line 2: the file ends after 1 of its 2 clauses"),
        ("p cnf 2 1\n1 0\n2 0\n", "line 3: there is a clause after the 1 declared"),
        ("p cnf 2 1\np cnf 3 1\n", "line 2: a second 'p' line"),
        ("c ind 5 0\np cnf 2 1\n1 0\n", "line 1: sampled variable 5"),
        ("c ind 0\np cnf 2 1\n1 0\n", "line 1: there are no variables to sample"),
        ("p cnf 2000000 0\n", "past the limit of 1,000,000"),
        ("p cnf 2 1\nx1 2 0\n", "line 2: XOR clauses are not supported"),
        ("p cnf 2 1\nx -1 2 0\n", "line 2: XOR clauses"),
        ("c ind 1 b 0\np cnf 2 0\n", "line 1: expected an integer"),
        ("c ind set: 1 2 0\np cnf 2 0\n", "line 1: expected an integer"),
        ("p cnf 2 0\nc p weight 1 0.3 0\n", "line 2: .* give one for -1 too"),
        ("p cnf 2 0\nw 1 3\n", "line 2: .* give one for -1 too"),
        ("p cnf 2 0\nw 1 0.3\nw 1 0.4\n", "line 3: .* another weight, from line 2"),
        ("p cnf 2 0\nw 3 0.3\n", "line 2: variable 3 is past"),
        ("p cnf 2 0\nw 1 -0.3\n", "line 2: a weight must be 0, or from"),
        ("p cnf 2 0\nw 1 1e-999\n", "line 2: a weight must be 0, or from"),
        ("p cnf 2 0\nw 1 0\nw -1 0\n", "both literals of variable 1 have weight 0"),
        *(
            (f"p cnf 2 0\nw {text}\n", "line 2: expected a literal and its weight")
            for text in ("1", "0 0.5", "1 nan", "1 1/0", "1 0,5", "1 0.5 0.5")
        ),
        ("c weights 0.3 0.7\np cnf 1 0\n", "line 1: weights"),
        ("p wcnf 2 1 9\n", "line 1: weights"),
        ("p cnf 2 1\na 1 0\n", "line 2: quantifiers"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "compressed file is damaged"),
    ],
    ids=lambda _: "",
)
def test_a_malformed_file_gets_its_line_and_cause(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.needs("pyganak")
@pytest.mark.parametrize(
    "weights",
    [
        "w 1 0.2\nw 2 0.5",
        "w -1 0.8 0\nw 2 -1",
        "W 1 2\nW -1 8",
        "c w 1 1/5",
        "c t wmc\nc p weight 1 1 0\nc p weight -1 4e0 0\nc p weight 2 3/2 0\nc p weight -2 1.5 0",
    ],
    ids=lambda _: "",
)
def test_weights_in_either_form(read, all_strings, weights):
    formula = read(f"p cnf 2 1\n{weights}\n1 2 0\n")
    masses = np.exp(sat.target(formula).log_prob(all_strings(2)))
    np.testing.assert_allclose(masses, [0, 4 / 6, 1 / 6, 1 / 6])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_names_keep_their_accents(read, encoding):
    assert read("c 1 Café\np cnf 1 0\n".encode(encoding)).names == {1: "Café"}


def test_a_formula_stays_a_triple_and_keeps_its_weights(read):
    formula = read("c 1 Hard disk\nc 2$ NET nonbool 3\nc 3 variables\np cnf 3 0\nw 1 0.25\n")
    assert tuple(formula) == (3, [], (1, 2, 3))
    assert formula != sat.Formula(*formula)
    again = pickle.loads(pickle.dumps(formula._replace(sampled=(1,))))
    assert (again.weights, again.names) == ({1: 0.25, -1: 0.75}, {1: "Hard disk", 2: "NET"})


@pytest.mark.parametrize(
    ("clauses", "sampled", "message"),
    [
        ([(1, 2, 0)], (1, 2), "literal 0 is not among the 2"),
        ([(1, -3)], (1, 2), "literal -3 is not among the 2"),
        ([], (0, 1), "literal 0 is not among the 2"),
        ([], (1, 1), "positive and distinct"),
        ([], (-1, 2), "positive and distinct"),
    ],
)
def test_a_formula_written_in_python_is_checked(clauses, sampled, message):
    with pytest.raises(ValueError, match=message):
        sat.Formula(2, clauses, sampled)


def test_a_sampler_cannot_add_clauses_to_the_targets_formula():
    def blocking(formula, count, seed):
        formula.clauses.append((1,))
        return np.ones((count, 2), int)

    formula = sat.Formula(2, [(1, 2)], (1, 2))
    sat.from_function(formula, blocking).count((), 1)
    assert formula.clauses == [(1, 2)]


def test_the_size_limit_applies_after_decompression(read):
    with pytest.raises(ValueError, match="limit of 64 MiB"):
        read(gzip.compress(b" " * (65 << 20), 1))


literals = st.integers(1, 4).flatmap(lambda v: st.sampled_from([v, -v]))


@pytest.mark.needs("pyganak")
@settings(max_examples=15)
@given(st.lists(st.lists(literals, max_size=3), max_size=5), st.sets(st.integers(1, 5), min_size=1))
def test_counts_against_brute_force(clauses, sampled):
    solutions = {
        tuple(x[v - 1] for v in sampled)
        for x in itertools.product([False, True], repeat=5)
        if all(any(x[abs(v) - 1] == (v > 0) for v in clause) for clause in clauses)
    }
    assert sat.count_solutions(sat.Formula(5, clauses, sorted(sampled))) == len(solutions)


@pytest.mark.needs("pycmsgen")
def test_cmsgen_is_not_its_own_conditional():
    # The gap after x1 = 1 is 0.1, over about 12,000 visits: 15 deviations.
    found = ps.check_conditioning(sat.cmsgen(sat.Formula(2, [(1, 2)], (1, 2))), 20_000)
    assert found.p_value < 1e-6
    assert found.prefix == (1,)


@pytest.mark.needs("pycmsgen")
def test_the_seed_decides_the_runs():
    first, again, other = (sat.cmsgen(FORMULA, seed).sample((), 200) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("package", "use"),
    [("pycmsgen", sat.cmsgen), ("pyganak", sat.count_solutions), ("pyunigen", sat.unigen)],
)
def test_a_missing_package_says_how_to_install_it(monkeypatch, package, use):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"{package} is missing.*extra `sat`"):
        use(FORMULA)


@pytest.mark.needs("pyganak")
def test_no_solution_has_no_weight():
    with pytest.raises(ValueError, match="unsatisfiable"):
        sat.target(sat.Formula(2, [(1,), (-1,)], (1, 2), {2: 1, -2: 3}))


@pytest.mark.needs("pycmsgen")
def test_counting_next_bits_makes_the_same_runs_as_drawing_strings():
    quick, whole = sat.cmsgen(FORMULA, 3), sat.cmsgen(FORMULA, 3)
    for prefix in (), (1,), (0,):
        assert quick.count(prefix, 99) == next(whole.batches(prefix, 99))[:, 0].sum()
    assert (quick.samples, quick.bits) == (whole.samples, whole.bits)
    with pytest.raises(ps.SamplerError, match="no solution begins"):
        sat.cmsgen(sat.Formula(2, [(1,)], (1, 2))).count((0,), 1)
