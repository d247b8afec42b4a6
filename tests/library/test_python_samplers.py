import json

import numpy as np
import pytest

import prefixsim_jax as ps

N = 4


class Coins:
    """Independent bits that keep a record of their calls, and can be told to fail."""

    def __init__(self, seed=0, fail_at=None, after_assumption=0.3):
        self.rng, self.calls = np.random.default_rng(seed), []
        self.fail_at, self.after_assumption = fail_at, after_assumption

    def __call__(self, prefix, count):
        if len(self.calls) == self.fail_at:
            self.fail_at = None
            raise ConnectionError("lost")
        self.calls.append((prefix, count))
        x = self.rng.random((count, N)) < (self.after_assumption if prefix else 0.3)
        x[:, : len(prefix)] = prefix
        return x


def test_each_node_is_paid_for_once(key, all_strings, fits):
    sampler = Coins()
    sim = ps.MemoSimulation(oracle := ps.PythonOracle(sampler, N), m=200)
    x, log_prob = sim.sample_and_log_prob(key, 5000)
    masses = np.exp(sim.log_prob(all_strings(N)))
    assert masses.sum() == pytest.approx(1)
    assert fits(np.bincount(x @ [8, 4, 2, 1], minlength=16), masses)
    np.testing.assert_array_equal(sim.log_prob(x), log_prob)
    assert len(set(sampler.calls)) == len(sampler.calls) == 15
    assert sim.samples == oracle.samples == 15 * 200
    assert oracle.bits == 200 * (4 + 2 * 3 + 4 * 2 + 8)


def test_a_failure_keeps_the_samples_paid_for(tmp_path):
    def simulation(sampler):
        oracle = ps.PythonOracle(sampler, N)
        oracle.batch_size = 40
        return ps.MemoSimulation(oracle, m=100)

    flaky = simulation(Coins(fail_at=4))
    with pytest.raises(
        ps.SamplerError, match="prefix '0', the sampler raised ConnectionError: lost"
    ):
        flaky.query([0] * N)
    assert flaky.samples == 140
    flaky.save(tmp_path / "sim.json")
    resumed = ps.MemoSimulation.load(tmp_path / "sim.json", flaky.oracle)
    assert resumed.query([0] * N) == simulation(Coins()).query([0] * N)
    assert resumed.samples == flaky.oracle.samples == 400


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (lambda prefix, count: np.zeros((count, 3)), r"returned shape \(5, 3\)"),
        (lambda prefix, count: None, r"returned shape \(\)"),
        (lambda prefix, count: [[0], [0, 1]], "unequal length"),
        (lambda prefix, count: np.full(count, 2), "other than 0 and 1"),
        (lambda prefix, count: ["1"] * count, "other than 0 and 1"),
        (lambda prefix, count: np.zeros((count, N)), "does not begin with that prefix"),
    ],
)
def test_a_faulty_sampler_is_named(sample, message):
    with pytest.raises(ps.SamplerError, match=message):
        ps.PythonOracle(sample, N).count((1,), 5)


def test_tokens_are_counted():
    oracle = ps.PythonOracle(lambda prefix, count: np.arange(count) % 3 * 200, N, vocabulary=401)
    assert oracle.histogram((400,), 7) == {0: 3, 200: 2, 400: 2}
    assert (oracle.hits((), 200, 5), oracle.hits((), 7, 5), oracle.hits((), 0, 0)) == (2, 0, 0)
    assert oracle.samples == 17
    with pytest.raises(ValueError, match="from 0 to 400, got 401"):
        oracle.hits((), 401, 1)
    with pytest.raises(ValueError, match="a prefix must hold ids from 0 to 400"):
        oracle.histogram((-1,), 1)
    with pytest.raises(TypeError, match="use hits"):
        oracle.count((), 1)


@pytest.mark.parametrize("token", [-1, 5, 1.5, np.nan])
def test_a_token_outside_the_vocabulary_is_named(token):
    with pytest.raises(ps.SamplerError, match=r"'3 4', the sampler .* other than the ids 0 to 4"):
        ps.PythonOracle(lambda prefix, count: [token] * count, N, 5).histogram((3, 4), 2)


def test_a_reopened_simulation_is_the_same_secret(tmp_path, all_strings):
    sim = ps.MemoSimulation(ps.PythonOracle(Coins(), N), delta=0.1)
    before = sim.log_prob(all_strings(N))
    sim.save(tmp_path / "sim.json")
    again = ps.MemoSimulation.load(tmp_path / "sim.json", ps.PythonOracle(Coins(seed=1), N))
    np.testing.assert_array_equal(again.log_prob(all_strings(N)), before)
    assert again.oracle.samples == 0
    assert [path.name for path in tmp_path.iterdir()] == ["sim.json"]


VERSION_1 = (
    '{"format":"prefixsim-simulation","version":1,"n":2,"m":4,"nodes":[[-1,0,1,4],[0,0,2,4]],'
    '"sha256":"49dde782ece5a3b407608b5587e1ec839d2fd577b2c7555aa5aa167e8e81efd0"}'
)


def test_a_version_1_file_opens(tmp_path):
    (path := tmp_path / "sim.json").write_text(VERSION_1)
    sim = ps.MemoSimulation.load(path, ps.PythonOracle(Coins(), 2))
    assert np.exp(sim.query([0, 1])) == pytest.approx(3 / 8)


@pytest.mark.parametrize(
    ("text", "n", "message"),
    [
        (VERSION_1[:50], 2, "damaged"),
        (VERSION_1.replace("0,1,4", "0,3,4"), 2, "checksum"),
        (VERSION_1.replace('"version":1', '"version":2'), 2, "format version 2"),
        (json.dumps([1]), 2, "no saved simulation"),
        (VERSION_1, 3, "n = 2, but the oracle has n = 3"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, n, message):
    (path := tmp_path / "sim.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        ps.MemoSimulation.load(path, ps.PythonOracle(Coins(), n))


def test_conditioning_that_shifts_a_marginal_is_caught():
    # A gap of 0.1 over 7,000 visits is 12 deviations; missing it has a chance below 1e-9.
    found = ps.check_conditioning(ps.PythonOracle(Coins(after_assumption=0.4), N), 10_000)
    assert found.p_value < 1e-6
    assert found.conditioned > found.plain


def test_true_conditioning_is_rejected_no_more_than_alpha():
    runs = [ps.check_conditioning(ps.PythonOracle(Coins(seed), N), 100) for seed in range(200)]
    assert all(run.tested and run.samples <= N * 100 for run in runs)
    # Pr[Bin(200, 0.1) > 50] is below 1e-9.
    assert sum(run.p_value <= 0.1 for run in runs) <= 50


def test_the_conditioning_test_needs_a_wrapped_sampler():
    with pytest.raises(TypeError, match=r"expected PythonOracle\(sample, n\), got Coins"):
        ps.check_conditioning(Coins())


@pytest.mark.parametrize(
    ("tokens", "vocabulary"), [((2, 3), 4), ((0, 1, 2), 3), ((7, 40_000), 50_000)]
)
def test_conditioning_is_tested_on_tokens(tokens, vocabulary):
    rng = np.random.default_rng(0)

    def sample(prefix, count):
        x = rng.choice(tokens, (count, 2))
        x[:, 0] = prefix or x[:, 1]
        return x

    found = ps.check_conditioning(ps.PythonOracle(sample, 2, vocabulary))
    assert (found.p_value < 1e-50, found.tested) == (True, len(tokens))
    assert found.plain == (found.prefix == (found.token,))


def decoder(seed, noises):
    """Gumbel-max over 3 positions, with noise of its own at each (3), or one vector for all (1)."""
    rng, logits = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(12, 12))

    def sample(prefix, count):
        noise, x = rng.gumbel(size=(noises, count, 12)), np.zeros((count, 4), int)
        x[:, 1 : 1 + len(prefix)] = prefix
        for i in range(len(prefix), 3):
            x[:, i + 1] = (logits[x[:, i]] + noise[i % noises]).argmax(1)
        return x[:, 1:]

    return ps.PythonOracle(sample, 3, 12)


def test_noise_that_is_reused_at_every_step_is_caught():
    assert ps.check_conditioning(decoder(0, noises=1)).p_value < 1e-9


def test_true_conditioning_of_tokens_is_rejected_no_more_than_alpha():
    runs = [ps.check_conditioning(decoder(seed, noises=3), 200) for seed in range(40)]
    # Pr[Bin(40, 0.1) > 17] is below 1e-7.
    assert sum(run.p_value <= 0.1 for run in runs) <= 17


@pytest.mark.parametrize(
    ("n", "message"), [(1, "no conditioning to test"), (2, "nothing was tested")]
)
def test_nothing_tested_is_no_pass(n, message):
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda _, count: rng.integers(10**6, size=(count, n)), n, 10**6)
    with pytest.raises(ValueError, match=message):
        ps.check_conditioning(oracle)
