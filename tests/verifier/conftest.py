import pytest

from verify import paper
from verify.checking.runner import Runner


@pytest.fixture(scope="session")
def runner():
    """One run of the paper, so that a claim is checked once however many tests read it."""
    return Runner(paper())
