"""Loads: a large message is accepted in one quick transaction, and copied into the readings in many short ones.

So a live result waits for one chunk at most, and a message is still stored whole or not at all: if its process stops
halfway, any other finishes it.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

from sqlalchemy import func, insert, select, update
from sqlalchemy.orm import Session

from app.db.base import new_id, now
from app.db.database import Database
from app.patients.readings.chunks import Chunk
from app.patients.readings.store import ABANDONED_AFTER, StoreResult, hold_patients, store_chunks, take_identity_lock
from app.patients.tables import ChunkRow
from siglasso.formats.people import bed_of


def packed_chunks(chunks: Iterable[Chunk]) -> list[tuple[Collection[str], bytes]]:
    """Each chunk's patients and packed content. Packing takes a while, so it is done before the transaction."""
    return [(chunk.time_kinds.keys(), chunk.packed()) for chunk in chunks]


def accept_load(session: Session, chunks: Sequence[tuple[Collection[str], bytes]], records: Mapping[str, str]) -> str:
    """Store packed chunks as a load, to be copied later, and return its id.

    `records` has the id of each patient's record, by the id that the message uses.
    """
    load_id = new_id()
    rows = [
        {
            "load_id": load_id,
            "number": number,
            "content": content,
            "names": {name: records[name] for name in names if name in records},
        }
        for number, (names, content) in enumerate(chunks)
    ]
    session.connection().execute(insert(ChunkRow), rows)
    return load_id


def copy_next(database: Database, load_id: str) -> StoreResult | None:
    """Copy a load's next chunk into the readings, in a transaction of its own, and return what became of it.

    Return None if the load is complete, or all that is left of it is of patients who are locked.
    """
    of_load = ChunkRow.load_id == load_id
    with database.write() as session:
        row = session.scalar(select(ChunkRow).where(of_load).order_by(ChunkRow.number).limit(1).with_for_update())
        if row is None:
            return None
        chunk = Chunk.unpacked(row.content).renamed(row.names or {})
        take_identity_lock(session, [chunk])
        following = of_load, ChunkRow.number == row.number + 1
        is_last = not session.connection().execute(update(ChunkRow).where(*following).values(touched_at=now())).rowcount
        if (
            is_last
            and chunk.time_kinds
            and not any(map(bed_of, chunk.time_kinds))
            and not hold_patients(session, [chunk.time_kinds])
        ):
            return None
        session.delete(row)
        return store_chunks(session, [chunk], always_queue=True)[0]


class AbandonedLoads:
    """Finishes the loads that no process is copying: those of one that stopped, and the parts of locked patients."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._taken: set[str] = set()

    def copy_one_each(self) -> bool:
        """Copy one chunk of each load that has been left, and return whether there was any. It is a step for a loop."""
        left = (
            select(ChunkRow.load_id)
            .group_by(ChunkRow.load_id)
            .having(func.max(ChunkRow.touched_at) < now() - ABANDONED_AFTER)
        )
        with self._database.read() as session:
            self._taken.update(session.scalars(left))
        has_copied = False
        for load_id in list(self._taken):
            if copy_next(self._database, load_id) is None:
                self._taken.remove(load_id)
            else:
                has_copied = True
        return has_copied
