"""What is stored in one transaction. It is all plain values, so that it can wait as JSON."""

import json
import zlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from app.patients.digests import digest_of
from siglasso.formats.amendments.statements import AMENDING, Statement
from siglasso.formats.times import TimeKind


class NewReading(NamedTuple):
    """The columns of a `ReadingRow`."""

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
        return self[:4]


class PendingUpdate(NamedTuple):
    """What a request does to one patient."""

    patient_id: str
    priority: int
    changed_from: float | None
    levels_from: float | None = None
    levels_until: float | None = None
    has_vitals: bool = False
    has_results: bool = False


class Chunk(NamedTuple):
    received: int
    kinds: dict[str, TimeKind]
    rows: list[NewReading]
    unusable: list[dict[str, Any]]
    changes: list[PendingUpdate]

    def of(self, patients: Collection[str]) -> "Chunk":
        return Chunk(
            self.received,
            {name: kind for name, kind in self.kinds.items() if name in patients},
            [row for row in self.rows if row.patient_id in patients],
            [row for row in self.unusable if row["patient_id"] in patients],
            [change for change in self.changes if change.patient_id in patients],
        )

    def renamed(self, names: Mapping[str, str], *, as_merged: bool = False) -> "Chunk":
        """With `as_merged`, each row remembers the id that it had."""
        if not (own := {name: names[name] for name in self.kinds if names.get(name, name) != name}):
            return self

        def under(name: str) -> dict[str, Any]:
            return {"patient_id": own[name], "origin": name if as_merged else None} if name in own else {}

        return Chunk(
            self.received,
            {own.get(name, name): kind for name, kind in self.kinds.items()},
            [row._replace(**under(row.patient_id)) for row in self.rows],
            [row | under(row["patient_id"]) for row in self.unusable],
            [change._replace(patient_id=own.get(change.patient_id, change.patient_id)) for change in self.changes],
        )

    def packed(self) -> bytes:
        return zlib.compress(json.dumps(self).encode(), 1)

    @staticmethod
    def unpacked(content: bytes) -> "Chunk":
        received, kinds, rows, unusable, changes = json.loads(zlib.decompress(content))
        return Chunk(
            received, kinds, [NewReading(*row) for row in rows], unusable, [PendingUpdate(*own) for own in changes]
        )


def reading_of(
    patient_id: str,
    channel: str,
    statement: Statement,
    received: int,
    unit: str | None = None,
    bound: str | None = None,
) -> NewReading:
    time, value, status, issued, source, alias, code = statement
    stated = value, unit, bound, status, issued, source
    # An original's digest leaves the last two out, so that one stored before they were is still known when resent.
    digest = digest_of([*stated, alias, code] if status in AMENDING else [*stated])
    return NewReading(patient_id, channel, float(time), digest, *stated, received, alias, code)
