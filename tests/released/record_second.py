"""A program written against release fb88c93, which notes what that release added to the promises.

With that commit first on the path and `tests` second, `python -P -m released.record_second`
rewrites the folder `fb88c93`. The tests run the same functions on today's code.
"""

import contextlib
import inspect
import json
import pickle
import shutil
from importlib import import_module
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from typer.testing import CliRunner

import prefixsim_jax as ps
import verify
from verify import montecarlo as mc
from verify.cli import app

from . import record

HERE = record.HERE / "fb88c93"
# What the manual and the notebooks import from modules that are otherwise private.
SHOWN = {
    "verify.evidence.deduction": ["deduce"],
    "verify.evidence.facts": ["Statement"],
    "verify.evidence.formulas": ["Phi", "xlogx"],
    "verify.evidence.sums": ["Total", "varying"],
    "verify.support.floors": ["least_to_estimate"],
}
N, VOCABULARY = 2, 3
STRINGS = np.array(list(product(range(VOCABULARY), repeat=N)))
TABLE = np.log([[0.5, 0.25, 0.25], [0.125, 0.125, 0.75], [0.0625, 0.4375, 0.5]])


def attributes():
    """The properties of each exported class, and the fields that it declares."""
    found = {}
    for module in map(import_module, record.PUBLIC):
        for name in module.__all__:
            if inspect.isclass(kind := getattr(module, name)):
                names = [n for n, _ in inspect.getmembers(kind, lambda x: isinstance(x, property))]
                names += [n for base in kind.__mro__ for n in inspect.get_annotations(base)]
                found[f"{module.__name__}:{name}"] = sorted({n for n in names if n[0] != "_"})
    return found


def model():
    table = jnp.array(TABLE.tolist())
    return ps.TokenModel(lambda t, state, token, _: (state, t[token]), table, (), N, VOCABULARY)


class Letters(ps.Distribution):
    n, vocabulary = N, VOCABULARY

    def log_chances(self, state, depth, reached=True):
        return jnp.asarray(TABLE)[depth]


def next_token(key, prefix, length):
    return jax.random.categorical(key, jnp.asarray(TABLE)[length])


INPUTS = {
    "token model": model,
    "own tokens": Letters,
    "marginal oracle": lambda: ps.MarginalOracle(next_token, N, VOCABULARY),
}
CASES = [*((name, False) for name in INPUTS), ("token model", True)]


def simulation(name, x64):
    """The masses that one key selects, at a small and a large m."""
    with jax.enable_x64(x64):
        sims = (ps.simulate(jax.random.key(7), INPUTS[name](), m=m) for m in (9, 1100))
        return [np.exp(np.asarray(sim.log_prob(STRINGS), float)).tolist() for sim in sims]


def saved():
    unused = ps.PythonOracle(lambda prefix, count: 1 / 0, N, VOCABULARY)
    return ps.MemoSimulation.load(HERE / "simulation.json", unused)


def draws():
    return {
        "model": model().sample(jax.random.key(8), 20).tolist(),
        "memo": saved().sample(jax.random.key(8), 20).tolist(),
    }


def loops(key):
    shift = jax.jit(lambda x: x + jnp.asarray(TABLE)[0, (x > 0).astype(int)])
    x = lax.scan(lambda x, y: (shift(x * y), x), 0.0, jax.random.normal(key, (4,)))[0]
    x = lax.while_loop(lambda x: x < 1, lambda x: x + 0.75, x)
    return lax.cond(x > 1.5, jax.nn.relu, jnp.sin, x) > 1


def jitted_step(key):
    table = jnp.asarray(TABLE)
    step = jax.jit(lambda heat, state, token, _: (state, table[token] / heat))
    return ps.TokenModel(step, 0.5, (), N, VOCABULARY).sample(key).sum() > 1


def simulated(source):
    return lambda key: ps.simulate(key, source(), m=3).log_prob(jnp.zeros(source().n, int)) > -1


TRIALS = {
    "coins": lambda key: jax.random.bernoulli(key, shape=(16,)).mean(),
    "loops": loops,
    "jitted-step": jitted_step,
    "own-distribution": lambda key: record.Urn(3, 1.0).sample(key).mean(),
    "prefix-oracle": simulated(record.INPUTS["prefix oracle"]),
}
RUNS = {name: lambda t=t, **more: mc.run(t, block=16, **more) for name, t in TRIALS.items()}
RUNS["kl-of-a-model"] = lambda **more: mc.kl(m=5, family=model(), **more)

SAMPLER = """
import numpy as np

def fair(count, seed):
    return np.random.default_rng(seed).integers(2, size=(count, 3))
"""


def audit(folder):
    """Run an audit whose checkpoint is `folder`/journal, and give its JSON."""
    (folder / "released_sampler.py").write_bytes(SAMPLER.encode())
    words = "--sampler released_sampler:fair --n 3 --plain --max-samples 64 --checkpoint journal"
    with contextlib.chdir(folder):
        result = CliRunner().invoke(app, ["distance", *words.split(), "--json", "out.json"])
    assert result.exit_code == 0, result.output
    return json.loads((folder / "out.json").read_text())


CLAUSE = str(record.HERE / "clause.cnf")
COMMANDS = record.COMMANDS | {
    "plain": ["distance", CLAUSE, "--plain", "--eps", "0.4"],
    "decision": ["distance", CLAUSE, "--plain", "--near", "0.4", "--far", "0.8"],
    "run": ["mc", "run", "jax.random:uniform", "--trials", "100", "--at-most", "0.9"],
}


def draw_tokens(prefix, count):
    return np.random.default_rng([len(prefix), *prefix]).integers(VOCABULARY, size=count)


def half_learnt():
    memo = ps.MemoSimulation(ps.PythonOracle(draw_tokens, N, VOCABULARY), m=50)
    memo.log_prob(STRINGS[0])
    return memo


def main():
    shutil.rmtree(HERE, ignore_errors=True)
    HERE.mkdir()
    rng = np.random.default_rng(0)
    oracle = ps.PythonOracle(lambda _, count: rng.integers(VOCABULARY, size=count), N, VOCABULARY)
    memo = ps.MemoSimulation(oracle, m=50)
    masses = np.exp(memo.log_prob(STRINGS)).tolist()
    memo.save(HERE / "simulation.json")
    kept = half_learnt()
    kept.oracle.sample = None  # The tests import this module under another name.
    (HERE / "simulation.pickle").write_bytes(pickle.dumps(kept))
    with TemporaryDirectory() as folder:
        journaled = audit(Path(folder))["samples"]
        shutil.copytree(Path(folder) / "journal", HERE / "journal")
    promised = {
        "signatures": record.signatures(SHOWN),
        "attributes": attributes(),
        "flags": record.flags(),
        "claims": list(verify.paper()),
        "fields": {name: record.fields(*arguments) for name, arguments in COMMANDS.items()},
        "simulations": [simulation(*case) for case in CASES],
        "draws": draws(),
        "saved masses": masses,
        "journaled": journaled,
        "jax": jax.__version__,
        "means": {
            name: run(trials=40, checkpoint=HERE / name).rows[0]["mean"]
            for name, run in RUNS.items()
        },
    }
    rows = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in promised.items())
    (HERE / "promised.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
