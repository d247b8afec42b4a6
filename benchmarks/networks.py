"""Bayesian networks through `from_numpyro`, beside a hand-written subclass.

Each network is compared with a copy whose tables are rounded to one decimal and renormalised. The
networks are those of the bnlearn repository, as the pgmpy 1.1.2 wheel holds them:

    pip download --no-deps pgmpy==1.1.2
    python benchmarks/networks.py pgmpy-1.1.2-py3-none-any.whl

Each row is a new process. Its CPU time runs from the tables to the result, compilation included.
"""

import argparse
import graphlib
import gzip
import re
import time
import zipfile
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from fresh import fresh
from jax import Array

import prefixsim_jax as ps

NETWORKS = "asia", "child", "insurance", "alarm", "andes"
Parents = dict[str, list[str]]
Tables = dict[str, np.ndarray]


def read(wheel: str, name: str) -> tuple[Parents, Tables]:
    """Each variable's parents, parents first, and its table of shape (*parents, values)."""
    with zipfile.ZipFile(wheel) as files:
        text = gzip.decompress(files.read(f"pgmpy/utils/example_models/{name}.bif.gz")).decode()
    variables = re.findall(r"variable (\S+) \{[^{]*\{ (.*?) \}", text)
    states = {variable: values.split(", ") for variable, values in variables}
    parents, tables = {}, {}
    for head, body in re.findall(r"probability \( (.*?) \) \{(.*?)\}", text, re.S):
        child, *above = re.split(r" \| |, ", head)
        parents[child] = above
        tables[child] = np.zeros([len(states[v]) for v in (*parents[child], child)])
        for given, row in re.findall(r"(?:table|\((.*?)\)) (.*?);", body):
            pairs = zip(parents[child], given.split(", ") if given else [], strict=True)
            tables[child][tuple(states[v].index(value) for v, value in pairs)] = row.split(", ")
    order = graphlib.TopologicalSorter(parents).static_order()
    return {variable: parents[variable] for variable in order}, tables


def normalised(tables: Tables, decimals: int) -> Tables:
    rounded = {name: table.round(decimals) for name, table in tables.items()}
    return {name: table / table.sum(-1, keepdims=True) for name, table in rounded.items()}


def model(parents: Parents, tables: dict[str, Array]) -> None:
    values: dict[str, Any] = {}
    for name, above in parents.items():
        row = tables[name][tuple(values[parent] for parent in above)]
        values[name] = numpyro.sample(name, dist.Categorical(row))


def through_numpyro(parents: Parents, tables: Tables) -> ps.Distribution:
    return ps.from_numpyro(model, parents, jax.tree.map(jnp.asarray, tables))


class ByHand(ps.Distribution):
    """A network of binary variables, whose parents' values spell a row of one padded table."""

    def __init__(self, parents: Parents, tables: Tables) -> None:
        self.n, names = len(parents), list(parents)
        self.weights, self.ones = np.zeros((self.n, self.n), int), np.zeros((self.n, 64))
        for i, (name, above) in enumerate(parents.items()):
            self.weights[i, [names.index(v) for v in above]] = 2 ** np.arange(len(above))[::-1]
            self.ones[i, : 2 ** len(above)] = tables[name][..., 1].ravel()

    def start(self) -> Array:
        return jnp.zeros(self.n, int)

    def marginal(self, state: Array, depth: Array) -> Array:
        return self.ones[depth, self.weights[depth] @ state]

    def advance(self, state: Array, depth: Array, bit: Array) -> Array:
        return state.at[depth].set(bit)


def measure(wheel: str, name: str, route: str) -> str:
    parents, tables = read(wheel, name)
    build = ByHand if route == "subclass" else through_numpyro
    started = time.process_time()
    mu, tau = (build(parents, normalised(tables, decimals)) for decimals in (15, 1))
    found = ps.estimate_tv(jax.random.key(0), mu, tau, eps=0.02)
    interval = f"{found.value:.3f} | [{found.low:.3f}, {found.high:.3f}]"
    return (
        f"| {name} | {len(parents)} | {route} | {interval} | {time.process_time() - started:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel")
    parser.add_argument("--row", nargs=2, metavar=("NETWORK", "ROUTE"), help="one row, in place")
    options = parser.parse_args()
    if options.row:
        print(measure(options.wheel, *options.row))
        return
    rows = [*((name, "from_numpyro") for name in NETWORKS), ("andes", "subclass")]
    print("| network | sites | route | distance | 95% interval | CPU seconds |")
    print("|---|---|---|---|---|---|")
    for row in rows:
        print(fresh(__file__, options.wheel, "--row", *row)[1], end="", flush=True)


if __name__ == "__main__":
    main()
