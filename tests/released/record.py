"""A program written against release 9d5e7c1, which notes all that the release promised.

With that commit first on the path, `python -P tests/released/record.py` rewrites the files beside
it. The tests run the same functions on today's code.
"""

import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import typer.main
from numpyro import distributions as dist
from typer.testing import CliRunner

import prefixsim_jax as ps
import verify
from verify.cli import app

HERE = Path(__file__).parent
PUBLIC = "prefixsim_jax", "prefixsim_jax.sat", "verify", "verify.montecarlo", "verify.models"
N = 5
STRINGS = (np.arange(2**N)[:, None] >> np.arange(N)[::-1]) & 1


class Urn(ps.Distribution):
    def __init__(self, n, prior):
        self.n, self.prior = n, prior

    def start(self):
        return jnp.int32(0)

    def marginal(self, ones, depth):
        return (ones + self.prior) / (depth + 2 * self.prior)

    def advance(self, ones, depth, bit):
        return ones + bit


class Thirds(ps.Oracle):
    n = N

    def start(self):
        return ()

    def advance(self, state, depth, bit):
        return state

    def count(self, key, state, depth, m):
        return ps.binomial(key, m, 1 / 3)


def network():
    a = numpyro.sample("a", dist.Bernoulli(0.25))
    numpyro.sample("b", dist.Categorical(jnp.array([[0.5, 0.25, 0.25], [0.125, 0.125, 0.75]])[a]))
    with numpyro.plate("twice", 2):
        numpyro.sample("c", dist.Bernoulli(jnp.where(a, 0.75, 0.5)))


def chain():
    return ps.MarkovChain(0.5, [0.02, 0.7], n=N)


INPUTS = {
    "chain": chain,
    "signs": lambda: ps.RandomSigns(jax.random.key(2), N, 0.25),
    "autoregressive": lambda: ps.Autoregressive(
        lambda p, ones, bit, depth: (ones + bit, p * (1 + ones + bit)), 0.125, 0, N
    ),
    "own distribution": lambda: Urn(N, 1.0),
    "own oracle": Thirds,
    "prefix oracle": lambda: ps.PrefixOracle(chain().sample_under, N),
    "interval oracle": lambda: ps.IntervalTree(27).oracle(
        lambda key, low, high: jax.random.randint(key, (), low, high + 1)
    ),
    "numpyro": lambda: ps.from_numpyro(network),
}
CASES = [*((name, False) for name in INPUTS), ("chain", True)]


def simulation(name, x64):
    """The log masses that one key selects, at a small and a large m."""
    with jax.enable_x64(x64):
        sims = (ps.simulate(jax.random.key(7), INPUTS[name](), m=m) for m in (9, 1100))
        return [np.exp(np.asarray(sim.log_prob(STRINGS), float)).tolist() for sim in sims]


def draws():
    sim = ps.simulate(jax.random.key(7), chain(), delta=0.01)
    m = np.repeat([1, 30, 10**4, 2**31 - 1], 4)
    return {
        "m": sim.m,
        "sample": sim.sample(jax.random.key(8), 20).tolist(),
        "binomial": ps.binomial(jax.random.key(9), m, np.tile([1e-4, 0.1, 0.5, 0.9], 4)).tolist(),
        "memo": ps.MemoSimulation.load(HERE / "simulation.json", unused())
        .sample(jax.random.key(8), 20)
        .tolist(),
    }


def unused():
    return ps.PythonOracle(lambda prefix, count: 1 / 0, N)


def signatures(shown=None):
    """Each public function's and method's parameters: name, kind, and whether it is optional."""

    def parameters(function):
        listed = inspect.signature(function).parameters.values()
        return [[p.name, p.kind.name, p.default is not p.empty] for p in listed]

    found = {}
    exported = {module: import_module(module).__all__ for module in PUBLIC}
    for module, names in (exported | (shown or {})).items():
        for name in names:
            thing, path = getattr(import_module(module), name), f"{module}:{name}"
            members = inspect.getmembers(thing) if inspect.isclass(thing) else []
            for member, each in [("", thing), *members]:
                ours = getattr(each, "__module__", None) or ""
                wanted = member == "__init__" or not member.startswith("_")
                if wanted and ours.startswith(PUBLIC) and inspect.isfunction(each):
                    found[f"{path}.{member}".rstrip(".")] = parameters(each)
            found.setdefault(path, [])
    return found


def flags(command=None, path="prefixsim"):
    command = command or typer.main.get_command(app)
    found = [f"{path} {flag}" for p in command.params for flag in p.opts if flag.startswith("-")]
    for name, each in getattr(command, "commands", {}).items():
        found += flags(each, f"{path} {name}")
    return sorted(found)


def fields(*arguments):
    """The path of every field in a command's JSON."""

    def paths(value, path):
        if isinstance(value, list):
            return {each for item in value for each in paths(item, f"{path}[]")}
        if isinstance(value, dict) and not path.endswith("counterexample"):
            return {each for name, item in value.items() for each in paths(item, f"{path}.{name}")}
        return {path}

    with TemporaryDirectory() as folder:
        file = Path(folder) / "out.json"
        result = CliRunner().invoke(app, [*arguments, "--json", str(file)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return sorted(paths(json.loads(file.read_text("utf-8")), ""))


COMMANDS = {
    "verify": ["verify", "B.7", "B.11", "--twins"],
    "distance": ["distance", str(HERE / "clause.cnf"), "--eps", "0.4", "--check-conditioning"],
    "mc": ["mc", "kl", "--n", "4", "--m", "8", "--trials", "2000"],
}


def main():
    rng = np.random.default_rng(0)
    memo = ps.MemoSimulation(ps.PythonOracle(lambda _, count: rng.random(count) < 0.3, N), m=50)
    masses = np.exp(memo.log_prob(STRINGS)).tolist()
    memo.save(HERE / "simulation.json")
    packages = [pkgutil.walk_packages(p.__path__, f"{p.__name__}.") for p in (ps, verify)]
    promised = {
        "modules": [m.name for each in packages for m in each if "__main__" not in m.name],
        "signatures": signatures(),
        "flags": flags(),
        "claims": list(verify.paper()),
        "fields": {name: fields(*arguments) for name, arguments in COMMANDS.items()},
        "simulations": [simulation(*case) for case in CASES],
        "draws": draws(),
        "saved masses": masses,
    }
    rows = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in promised.items())
    (HERE / "promised.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
