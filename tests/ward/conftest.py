import pytest

from app.prediction.predictors import Predictors
from app.ward.live import Monitor


@pytest.fixture
def idle(settings, database):
    """A ward whose loops are not running."""
    return Monitor(settings, database, Predictors(database, "numba"))
