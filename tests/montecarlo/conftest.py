import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import special, stats


class Commands:
    """Real `prefixsim mc` processes, which share one cache of compiled programs."""

    def __init__(self, cache):
        self.env = {
            **{k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))},
            "JAX_PLATFORMS": "cpu",
            "JAX_COMPILATION_CACHE_DIR": str(cache),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        self.started = []

    def start(self, *arguments, **env):
        process = subprocess.Popen(
            [sys.executable, "-m", "verify.cli", "mc", *map(str, arguments)],
            env=self.env | env,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.started.append(process)
        return process

    def free_port(self):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    def pair(self, first, second):
        where = ("--coordinator", f"127.0.0.1:{self.free_port()}", "--processes", 2, "--devices", 1)
        return [
            self.start(*job, *where, "--process-id", i) for i, job in enumerate((first, second))
        ]

    def finish(self, process, status=0):
        text = process.communicate(timeout=300)[0]
        assert status is None or process.returncode == status, text
        return text

    def saved(self, directory):
        """How many trials the checkpoint holds."""
        file = directory / "checkpoint.json"
        points = json.loads(file.read_text())["points"] if file.exists() else {}
        return sum(point["trials"] for point in points.values())

    def await_progress(self, process, directory):
        before, deadline = self.saved(directory), time.monotonic() + 300
        while self.saved(directory) == before:
            assert process.poll() is None, process.communicate()[0]
            assert time.monotonic() < deadline
            time.sleep(0.01)


@pytest.fixture(scope="session")
def commands(tmp_path_factory):
    commands = Commands(tmp_path_factory.mktemp("compiled"))
    yield commands
    for process in commands.started:
        process.kill()
        process.wait()
        process.stdout.close()


@pytest.fixture(scope="session")
def node_kl():
    """E KL(t/m, p) in bits, for t from Bin(m, p)."""

    def expectation(m, p):
        t = np.arange(m + 1)
        nats = special.rel_entr(t / m, p) + special.rel_entr(1 - t / m, 1 - p)
        return stats.binom.pmf(t, m, p) @ nats / np.log(2)

    return expectation
