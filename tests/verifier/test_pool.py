"""Claims checked in worker processes."""

import pytest

from verify.checking.runner import Runner
from verify.claims import catalogue
from verify.running.pool import Pool, WorkerError

# They lie in several modules and rest on each other.
IDS = ["6.11", "6.9", "6.8", "6.10", "B.6", "B.7", "C.1", "C.3"]


@pytest.mark.slow
def test_workers_give_the_evidence_of_one_process():
    found, alone = {}, Runner(catalogue(), seed=3)
    with Pool(catalogue(), 3, "quick", jobs=2) as pool:
        pool.check(IDS, True, lambda result, twin: found.update({result.claim.id: (result, twin)}))
        assert pool.provenance(start_jax=False)["seed"] == 3
    assert found.keys() == set(IDS)
    for id, (result, twin) in found.items():
        assert result.evidence == alone.result(id).evidence
        assert twin.evidence == alone.twin(id).evidence


def test_a_worker_that_dies_fails_the_run_and_is_named():
    with Pool(catalogue(), 0, "quick", jobs=1) as pool, pytest.raises(WorkerError, match=r"B\.7"):
        pool.check(["B.6", "B.7"], False, lambda *_: pool._workers[0].kill())
