"""Turns a training's id into a model file. It runs in the child process, and writes nothing to the database."""

from collections.abc import Callable
from contextlib import closing

from sqlalchemy import make_url

from app.datasets.service import load_dataset
from app.db.database import Database
from app.training.service import get_training
from siglasso.model.fitting.whole_model import train
from siglasso.model.settings import Engine
from siglasso.model.stored.model_file import ModelFile, dumps
from siglasso.model_files import lineage_of


def fit(training_id: str, database_url: str, engine: Engine, progress: Callable[[float], None]) -> bytes:
    """Load a training's settings and data set, fit the model, and return the content of its file."""
    with closing(Database(make_url(database_url))) as database, database.read() as session:
        training = get_training(session, training_id)
        loaded = load_dataset(session, training.dataset_id)
    model = train(loaded.cohort, training, loaded.channels, progress, engine)
    origin = {"training_id": training.id, "dataset_id": loaded.dataset.id, "dataset_hash": loaded.dataset.content_hash}
    lineage = lineage_of(model, engine) | origin
    return dumps(ModelFile(model=model, description=training.description, tags=training.tags, lineage=lineage))
