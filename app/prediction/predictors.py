"""Models kept ready to predict."""

from collections import OrderedDict
from threading import Lock

from sqlalchemy.orm import Session

from app.db.database import Database
from app.registry.lookup import resolve
from app.registry.service import get_artifact
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.settings import Engine
from siglasso.model.stored.model_file import loads

CAPACITY = 32


class PredictorCache:
    """A cache of the most recently used models, ready to predict.

    It is keyed by fingerprint, which cannot go stale. What an alias means is asked of the database every time.
    """

    def __init__(self, database: Database, engine: Engine) -> None:
        self._database, self._engine = database, engine
        self._ready: OrderedDict[str, Predictor] = OrderedDict()
        self._lock = Lock()

    def get(self, name: str, reference: str) -> tuple[int, Predictor]:
        """The version that a number or an alias means, and its model."""
        with self._database.read() as session:
            return self.get_in(session, name, reference)

    def get_in(self, session: Session, name: str, reference: str) -> tuple[int, Predictor]:
        """The same as `get`, in a database session that the caller has open."""
        version, fingerprint = resolve(session, name, reference)
        with self._lock:
            if fingerprint in self._ready:
                self._ready.move_to_end(fingerprint)
                return version, self._ready[fingerprint]
        predictor = Predictor(loads(get_artifact(session, name, version)).model, self._engine)
        with self._lock:
            self._ready[fingerprint] = predictor
            if len(self._ready) > CAPACITY:
                self._ready.popitem(last=False)
        return version, predictor
