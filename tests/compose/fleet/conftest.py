import pytest

from tests.compose.fleet.common import DETECTOR, LIVE, TRAIN, one_by_one


@pytest.fixture(scope="session")
def alone():
    found = one_by_one({k: DETECTOR.clone().fit(TRAIN[k]) for k in TRAIN}, LIVE)
    assert {key for key, _ in found} == set(TRAIN)
    return found
