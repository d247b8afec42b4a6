"""One job, run in real processes in every way that must not change its sums."""

import json
import signal

import pytest

# Two points of several rounds each, with a last block that is not full.
TRIALS = 1_000_001
JOB = f"kl --n 48,80 --m 50 --family markov --trials {TRIALS} --alpha 1e-7".split()


def saving(directory):
    return (*JOB, "--checkpoint", directory, "--checkpoint-every", 0, "--json", directory / "out")


def outcome(directory):
    """The exact sums, and the rows made of them."""
    points = json.loads((directory / "checkpoint.json").read_text())["points"]
    return points, json.loads((directory / "out").read_text())["rows"]


@pytest.fixture(scope="module")
def uninterrupted(commands, tmp_path_factory):
    directory = tmp_path_factory.mktemp("whole")
    commands.finish(commands.start(*saving(directory), "--devices", 1))
    return outcome(directory)


@pytest.mark.slow
def test_the_job_is_right(uninterrupted, node_kl):
    """It fails falsely with chance 2e-7."""
    for row in uninterrupted[1]:
        # The simulation is unbiased, so on average it visits a state as often as the chain does.
        one, expected = 0.5, node_kl(50, 0.5)
        for _ in range(row["n"] - 1):
            expected += (1 - one) * node_kl(50, 0.1) + one * node_kl(50, 0.7)
            one = (1 - one) * 0.1 + one * 0.7
        assert 0.995 * expected < row["low"] < expected < row["high"]


@pytest.mark.needs("posix")
@pytest.mark.slow
def test_no_mishap_or_change_of_layout_changes_the_sums(commands, uninterrupted, tmp_path):
    process = commands.start(*saving(tmp_path), "--devices", 1)
    commands.await_progress(process, tmp_path)
    process.send_signal(signal.SIGINT)
    assert "The same command resumes" in commands.finish(process, 130)

    process = commands.start(*saving(tmp_path), "--devices", 3)
    commands.await_progress(process, tmp_path)
    process.kill()
    commands.finish(process, -signal.SIGKILL)

    # The second process has no checkpoint and no output: it needs no disk.
    first, second = commands.pair(saving(tmp_path), JOB)
    commands.await_progress(first, tmp_path)
    second.kill()
    assert "lost contact with another process" in commands.finish(first, 2)
    commands.finish(second, -signal.SIGKILL)
    done = commands.saved(tmp_path)
    assert done < 2 * TRIALS

    for process in commands.pair(saving(tmp_path), JOB):
        commands.finish(process)
    assert outcome(tmp_path) == uninterrupted
    document = json.loads((tmp_path / "out").read_text())
    assert (document["resumed_trials"], document["device"]["processes"]) == (done, 2)


@pytest.mark.needs("posix")
@pytest.mark.slow
def test_slurm_tasks_find_each_other_and_refuse_different_jobs(commands):
    port = commands.free_port()
    slurm = {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_NTASKS": "2",
        "SLURM_LOCALID": "0",
        "JAX_COORDINATOR_PORT": str(port),
        "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}",
        "TPU_SKIP_MDS_QUERY": "1",
    }
    tasks = [
        commands.start("kl", "--distributed", "--seed", i, SLURM_PROCID=str(i), **slurm)
        for i in range(2)
    ]
    assert "seed is 1 there, 0 here" in commands.finish(tasks[0], 2)
    # JAX itself may end the other first, on seeing process 0 go.
    commands.finish(tasks[1], None)
    assert tasks[1].returncode
