"""A large request is accepted in one quick transaction, and copied into the readings in many short ones.

So a live result waits for one piece at most, and a request is still stored whole or not at all: if its process stops
halfway, any other finishes it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from sqlalchemy import func, insert, select, update
from sqlalchemy.orm import Session

from app.db.base import new_id, now
from app.db.database import Database
from app.patients.readings.chunks import Chunk
from app.patients.readings.store import LEFT_AFTER, StoreResult, hold_patients, store_chunks, take_identity_lock
from app.patients.tables import ChunkRow
from siglasso.formats.people import bed_of


def pending_rows(chunks: Iterable[Chunk]) -> list[tuple[Collection[str], bytes]]:
    """Each piece's patients and content. It takes a while, so it is done before the transaction."""
    return [(chunk.kinds.keys(), chunk.packed()) for chunk in chunks]


def accept(session: Session, chunks: Sequence[tuple[Collection[str], bytes]], records: Mapping[str, str]) -> str:
    """Return the id of the load."""
    load_id = new_id()
    rows = [
        {
            "load_id": load_id,
            "number": number,
            "content": content,
            "names": {n: records[n] for n in names if n in records},
        }
        for number, (names, content) in enumerate(chunks)
    ]
    session.connection().execute(insert(ChunkRow), rows)
    return load_id


def copy_next(database: Database, load_id: str) -> StoreResult | None:
    """None if the load is complete, or all that is left of it is of patients who are locked."""
    own = ChunkRow.load_id == load_id
    with database.write() as session:
        row = session.scalar(select(ChunkRow).where(own).order_by(ChunkRow.number).limit(1).with_for_update())
        if row is None:
            return None
        chunk = Chunk.unpacked(row.content).renamed(row.names or {})
        take_identity_lock(session, [chunk])
        following = own, ChunkRow.number == row.number + 1
        is_last = not session.connection().execute(update(ChunkRow).where(*following).values(touched_at=now())).rowcount
        if is_last and chunk.kinds and not any(map(bed_of, chunk.kinds)) and not hold_patients(session, [chunk.kinds]):
            return None
        session.delete(row)
        return store_chunks(session, [chunk], always_mark=True)[0]


class LeftLoads:
    """A step for a loop."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._taken: set[str] = set()

    def copy_one_each(self) -> bool:
        left = (
            select(ChunkRow.load_id)
            .group_by(ChunkRow.load_id)
            .having(func.max(ChunkRow.touched_at) < now() - LEFT_AFTER)
        )
        with self._database.read() as session:
            self._taken.update(session.scalars(left))
        has_moved = False
        for load_id in list(self._taken):
            if copy_next(self._database, load_id) is None:
                self._taken.remove(load_id)
            else:
                has_moved = True
        return has_moved
