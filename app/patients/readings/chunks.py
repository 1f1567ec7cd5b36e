"""`Chunk`, the third stage of a message: as much of it as one transaction stores."""

import json
import zlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from app.patients.digests import digest_of
from siglasso.formats.amendments.statements import AMENDING, Statement
from siglasso.formats.times import TimeKind


class NewReading(NamedTuple):
    """A reading that is ready to insert. Its fields are the columns of a `ReadingRow`."""

    patient_id: str
    channel: str
    time: float
    digest: int
    value: float | None
    unit: str | None
    bound: str | None
    status: str
    issued: int
    source: str
    received: int
    alias: str = ""
    code: str = ""
    origin: str | None = None
    bed: str | None = None
    author: str | None = None

    @property
    def key(self) -> tuple[str, str, float, int]:
        """The row's primary key."""
        return self[:4]


class PendingUpdate(NamedTuple):
    """The update that new readings call for in one patient. It becomes a `Job` once they are stored."""

    patient_id: str
    priority: int
    changed_from: float | None
    levels_from: float | None = None
    levels_until: float | None = None
    has_vitals: bool = False
    has_results: bool = False


class Chunk(NamedTuple):
    """The readings that one transaction stores, and the updates that they call for.

    It is all plain values, so that it can wait in the database as JSON.
    """

    received: int
    time_kinds: dict[str, TimeKind]
    """Every patient or bed that the chunk names, with the kind of its times."""
    rows: list[NewReading]
    unusable: list[dict[str, Any]]
    """The columns of an `UnusableRow` for each result that could not be used."""
    pending_updates: list[PendingUpdate]

    def of(self, patients: Collection[str]) -> "Chunk":
        """The part of the chunk that is about these patients."""
        return Chunk(
            self.received,
            {name: kind for name, kind in self.time_kinds.items() if name in patients},
            [row for row in self.rows if row.patient_id in patients],
            [row for row in self.unusable if row["patient_id"] in patients],
            [update for update in self.pending_updates if update.patient_id in patients],
        )

    def renamed(self, names: Mapping[str, str], *, as_merged: bool = False) -> "Chunk":
        """The chunk with its patients' ids replaced as `names` says.

        With `as_merged`, each row remembers its old id. An id that `names` lacks stays as it is.
        """
        if not (new_ids := {name: names[name] for name in self.time_kinds if names.get(name, name) != name}):
            return self

        def under(name: str) -> dict[str, Any]:
            return {"patient_id": new_ids[name], "origin": name if as_merged else None} if name in new_ids else {}

        return Chunk(
            self.received,
            {new_ids.get(name, name): kind for name, kind in self.time_kinds.items()},
            [row._replace(**under(row.patient_id)) for row in self.rows],
            [row | under(row["patient_id"]) for row in self.unusable],
            [
                update._replace(patient_id=new_ids.get(update.patient_id, update.patient_id))
                for update in self.pending_updates
            ],
        )

    def packed(self) -> bytes:
        """The chunk as compressed JSON, for a `ChunkRow`."""
        return zlib.compress(json.dumps(self).encode(), 1)

    @staticmethod
    def unpacked(content: bytes) -> "Chunk":
        """The chunk that `packed` made these bytes of."""
        received, time_kinds, rows, unusable, pending_updates = json.loads(zlib.decompress(content))
        return Chunk(
            received,
            time_kinds,
            [NewReading(*row) for row in rows],
            unusable,
            [PendingUpdate(*fields) for fields in pending_updates],
        )


def reading_of(
    patient_id: str,
    channel: str,
    statement: Statement,
    received: int,
    unit: str | None = None,
    bound: str | None = None,
) -> NewReading:
    """A statement as a row to insert, with the digest by which a resend of it is known."""
    time, value, status, issued, source, alias, code = statement
    stated = value, unit, bound, status, issued, source
    # An original's digest leaves the last two out, so that one stored before they were is still known when resent.
    digest = digest_of([*stated, alias, code] if status in AMENDING else [*stated])
    return NewReading(patient_id, channel, float(time), digest, *stated, received, alias, code)
