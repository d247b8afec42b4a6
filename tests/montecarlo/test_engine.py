from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from verify.montecarlo import blocks, devices, sums
from verify.montecarlo.blocks import SweepPoint
from verify.montecarlo.engine import Engine

encode = jax.jit(sums.encode)


def tally(values):
    return sums.decode(np.asarray(encode(np.asarray(values, np.float32)))[None, None], len(values))


def noise(key, scale):
    return scale * jax.random.uniform(key, (2,))


def run(trials, scale=1.0, width=1, name="a", **options):
    with Engine("noise", {}, trials, **options) as engine:
        return engine.run(SweepPoint({"name": name}, noise, scale, depth=512, width=width))


@given(
    st.lists(
        st.tuples(st.integers(1 - 2**24, 2**24 - 1), st.integers(0, 35)), min_size=8, max_size=8
    ),
    st.integers(-120, 60),
)
def test_a_block_is_summed_exactly(terms, shift):
    values = [digits * Fraction(2) ** (place + shift) for digits, place in terms]
    (found,) = tally([float(value) for value in values]).moments()
    assert found.total == sum(values)
    squares = sum(value**2 for value in values)
    assert abs(found.squares - squares) <= squares / 2**23


def test_a_billion_terms_lose_nothing():
    # The widest block, of the value with the largest digits, is the worst case for overflow.
    value = np.nextafter(np.float32(1), np.float32(0))
    block = np.asarray(encode(np.full(sums.MAX_LANES, value)))
    many = sums.decode(np.tile(block, (4096, 1, 1)), 2**30) + tally([1e-30] + [0] * 7)
    assert many.sums[0][0] == 2**30 * Fraction(float(value)) + Fraction(float(np.float32(1e-30)))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_trial_that_is_not_finite_stops_the_run(bad):
    with pytest.raises(FloatingPointError, match=r"trial 0 at name=a gave (NaN|inf)"):
        run(10, scale=bad)


@pytest.mark.parametrize("width", [1, 2**11])
def test_a_trial_depends_on_its_index_and_not_on_the_block(width):
    root = jax.random.wrap_key_data(SweepPoint({"name": "a"}, noise, 1.0, 1).key_data(5))
    keys = [jax.random.fold_in(jax.random.fold_in(root, 0), i) for i in range(37)]
    values = np.array([noise(key, 1.0) for key in keys], float)
    found = run(37, width=width, seed=5)
    assert [moments.total for moments in found] == [sum(map(Fraction, v)) for v in values.T]
    assert found[0].variance == pytest.approx(values[:, 0].var(ddof=1), rel=1e-5)


def test_seeds_and_points_have_their_own_randomness():
    runs = run(9), run(9, seed=1), run(9, seed=2**32), run(9, name="b")
    assert len({moments[0].total for moments in runs}) == 4


def test_indices_do_not_wrap_at_32_bits():
    mesh, point = devices.select(), SweepPoint({}, noise, 1.0, depth=2048)
    lanes = point.lanes(mesh.devices[0].platform)

    def block_at(start):
        (plan,) = blocks.rounds(point, mesh, start, start + lanes)
        return blocks.program(noise, lanes, mesh)(point.key_data(0), jnp.float32(1), plan)[0, 0]

    assert np.array_equal(block_at(2**32), block_at(2**32))
    assert not np.array_equal(block_at(2**32), block_at(0))


@given(st.integers(1, 5), st.integers(0, 2**49), st.integers(1, 2**19), st.integers(1, 2000))
def test_rounds_cover_each_trial_once(count, block, trials, depth):
    class Mesh:
        size, devices = count, jax.devices("cpu")

    point = SweepPoint({}, noise, 1.0, depth)
    reached = start = block * point.lanes("cpu")
    for plan in blocks.rounds(point, Mesh, start, start + trials):
        for high, low, wanted in plan.swapaxes(0, 1).reshape(-1, 3).tolist():
            assert not wanted or (high << 32) + low == reached
            reached += wanted
    assert reached == start + trials


def test_an_interrupt_saves_what_is_done(tmp_path, monkeypatch):
    whole, decode, calls = run(10**6), sums.decode, []

    def interrupted(*arguments):
        calls.append(arguments[1])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return decode(*arguments)

    monkeypatch.setattr(sums, "decode", interrupted)
    options = {"checkpoint": tmp_path, "checkpoint_every": 1e9, "devices": 1}
    with pytest.raises(KeyboardInterrupt):
        run(10**6, **options)
    assert run(10**6, **options) == whole
    assert calls[0] + sum(calls[2:]) == 10**6


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    run(9, name="[bold]", progress=False)
    assert not capsys.readouterr().err
    run(9, name="[bold]")
    assert "name=[bold]" in capsys.readouterr().err
