import pytest

from tests.monitoring.steps import Ward


@pytest.fixture
def ward(client):
    return Ward(client)
