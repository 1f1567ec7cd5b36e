from contextlib import contextmanager

import pytest

from app.access.audit_writer import AuditWriter
from app.feeds.mllp.listener import run_mllp
from app.ingest.reception import Reception
from app.prediction.predictors import PredictorCache
from app.settings import Settings
from app.ward.live import LiveWard
from tests.conftest import free_port


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def listen(settings, database, port):
    """`with listen(**mllp_settings):` runs the listener alone, in this process."""

    @contextmanager
    def run(**changes):
        chosen = Settings(home=settings.home, mllp_port=port, **{f"mllp_{name}": changes[name] for name in changes})
        audit = AuditWriter(database, "")
        reception = Reception(LiveWard(chosen, database, PredictorCache(database, "numba")))
        with audit.loop.running(), run_mllp(chosen, reception, audit):
            yield

    return run
