"""A stay's vitals and other levels: packed spans where those still hold, and the readings themselves elsewhere.

So an update reads as rows only what is new, or what lies in a span that a late reading or an amendment has changed.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import accumulate
from operator import itemgetter
from typing import Any, NamedTuple

from sqlalchemy import bindparam, delete, insert
from sqlalchemy.orm import Session

from app.db.sets import rows_for_each, value_for_each
from app.patients.adt.stays import Stay
from app.patients.jobs import QueuedJob
from app.patients.readings.statements import StoredStatement, amendments_of_levels, linked_times, standing_in_span
from app.patients.series.packing import Runs, joined, outline_of, pack, runs_from, size_of, split_at, unpack
from app.patients.tables import PackedRow, ReadingRow
from siglasso.clinical.channels import CHARTED_CHANNELS
from siglasso.formats.times import MICROSECONDS_PER_HOUR

SPAN_ROWS = 4096
SEAL_ROWS = 64
"""The newest readings are packed once there are this many."""
UNSETTLED = MICROSECONDS_PER_HOUR / 60
"""Those of the last minute never are, since a monitor's channels need not arrive together."""

MOST_PACKED_BYTES = 16 * 2**20
"""No further patient joins a batch that holds this much, so that its memory and its time are bounded."""

_OWN = "own.patient_id = asked.patient"
_PACKED_BYTES = f"SELECT sum(length(content)) FROM packed_levels AS own WHERE {_OWN} AND own.until >= asked.cut"
_SPAN = 'own."after", own.until, CASE WHEN own.until >= asked.cut THEN own.content ELSE own.outline END'
_STATEMENT = ", ".join(f"own.{name}" for name in StoredStatement._fields)
_PLAIN = "own.time, own.value, own.channel, own.unit, own.bound, own.status = 'final'"
"""All that is needed of readings among which nothing is amended, which is half of their columns."""
_IN_GAP = f"{_OWN} AND own.time > asked.since AND own.time <= asked.until"
_TIMES = f"SELECT own.time FROM readings AS own WHERE {_IN_GAP} ORDER BY own.time"
_DROP = delete(PackedRow).where(PackedRow.patient_id == bindparam("patient"), PackedRow.after == bindparam("span"))
_DROP_ALL = delete(PackedRow).where(PackedRow.patient_id.in_(bindparam("patients", expanding=True)))
_CHARTED = frozenset(CHARTED_CHANNELS)


class LevelsRequest(NamedTuple):
    """Which levels to load: those of one patient's stay, in full from the `cut` on."""

    patient_id: str
    stay: Stay
    jobs: Sequence[QueuedJob]
    """The patient's jobs in the queue, which must have been read first."""
    cut: float
    """Before this, only enough is kept to give each channel's first reading and its last before the cut."""


class Span(NamedTuple):
    """The levels that stand after one time and up to another."""

    after: float
    until: float
    runs: Runs


class _Cut(NamedTuple):
    """The parameters of a query for a patient's packed spans."""

    patient: str
    cut: float


class _Gap(NamedTuple):
    """A span of a patient's time for which nothing is packed."""

    patient: str
    since: float
    until: float


class Levels:
    """One stay's levels: the packed spans that still hold, and the gaps between them as they are read.

    A level is any reading other than a result or an amount, such as a vital sign. A packed span holds those of a
    stretch of time as stored arrays.
    """

    def __init__(self, asked: LevelsRequest, stored: Sequence[Any], changed: Sequence[tuple[float, float]]) -> None:
        """`stored` are the packed spans, and `changed` the spans of time in which something new has arrived."""
        self.patient_id, self.stay, _, self._cut = asked
        before_start, last = math.nextafter(self.stay.start, -math.inf), self.stay.last
        self._packed: list[Span] = []
        self._outdated: list[float] = []
        for after, until, content in sorted(stored, key=itemgetter(0)):
            if after < before_start or after >= last or any(start <= until and end > after for start, end in changed):
                self._outdated.append(after)
            else:
                self._packed.append(Span(after, until, unpack(content)))
        edges = [before_start, *(edge for span in self._packed for edge in span[:2]), last]
        gaps = (_Gap(self.patient_id, *ends) for ends in zip(edges[::2], edges[1::2], strict=True))
        self.gaps = [gap for gap in gaps if gap.since < gap.until]
        """What is still to be read."""
        self.read: list[Span] = []
        self.rows_read = 0

    @property
    def is_complete(self) -> bool:
        """Whether the whole stay has been read. If not, the next load goes on from here once this much is saved."""
        return not self.gaps

    @cached_property
    def runs(self) -> Runs:
        """The packed and the newly read levels together, up to the stay's last reading."""
        spans = sorted([*self._packed, *self.read], key=itemgetter(0))
        runs = joined([span.runs for span in spans])
        return split_at(runs, self.stay.last)[0] if spans and spans[-1].until > self.stay.last else runs

    def repacked(self) -> tuple[list[float], list[Span]]:
        """How the packed spans should change: the starts of the stored ones to drop, and the spans to store.

        All that was read is stored, but for the stay's newest span. That loses its last minute, and waits until
        `SEAL_ROWS` readings are left.
        """
        if not self.read or self.read[-1].until != self.stay.last:
            return self._outdated, self.read
        *older, newest = self.read
        until = newest.until - UNSETTLED
        before = self._packed[-1] if self._packed else None
        runs = split_at(newest.runs, until)[0] if size_of(newest.runs) >= SEAL_ROWS else {}
        if size_of(runs) < SEAL_ROWS:
            return self._outdated, older
        # The newest readings join the span before them while that has room.
        is_adjacent = before is not None and before.until == newest.after and before.until >= self._cut
        if before and is_adjacent and size_of(before.runs) + size_of(runs) <= SPAN_ROWS:
            return [*self._outdated, before.after], [*older, Span(before.after, until, joined([before.runs, runs]))]
        return self._outdated, [*older, Span(newest.after, until, runs)]


def load_levels(session: Session, asked: Sequence[LevelsRequest], most_rows: float = math.inf) -> list[Levels]:
    """Read the levels of as many of the first patients as a batch can hold, which is one at least.

    Each patient's reading stops at `most_rows`, and no further patient is begun once the batch has that many.
    """
    cuts = [_Cut(wanted.patient_id, wanted.cut) for wanted in asked]
    sizes = value_for_each(session, _PACKED_BYTES, cuts) if len(cuts) > 1 else [0] * len(cuts)
    count = _count_within([size or 0 for size in sizes], MOST_PACKED_BYTES)
    amendments = amendments_of_levels(session, [wanted.patient_id for wanted in asked[:count]])
    stored = rows_for_each(session, _SPAN, PackedRow, _OWN, cuts[:count])
    loaded = [
        Levels(wanted, spans, _changed_spans(session, wanted, amendments[wanted.patient_id] if spans else []))
        for wanted, spans in zip(asked, stored, strict=False)
    ]
    gaps = [gap for levels in loaded for gap in levels.gaps]
    counted = value_for_each(session, f"SELECT count(*) FROM ({_TIMES} LIMIT {SPAN_ROWS}) AS first_rows", gaps)
    short_gaps = {gap: rows for gap, rows in zip(gaps, counted, strict=True) if rows < SPAN_ROWS}
    rows_of_each = [sum(short_gaps.get(gap, most_rows) for gap in levels.gaps) for levels in loaded]
    loaded = loaded[: _count_within(rows_of_each, most_rows)]
    while unread := [levels for levels in loaded if levels.gaps and levels.rows_read < most_rows]:
        _read_next_spans(session, unread, short_gaps, amendments)
    return loaded


def save_levels(session: Session, loaded: Sequence[Levels]) -> None:
    """Store the newly read levels as packed spans, and delete the spans that are out of date.

    Only an update may call it, since the spans that its jobs outdate must go as the jobs do.
    """
    dropped, added = list[dict[str, Any]](), list[dict[str, Any]]()
    for levels in loaded:
        patient_id = levels.patient_id
        outdated, spans = levels.repacked()
        dropped += [{"patient": patient_id, "span": after} for after in outdated]
        added += [
            {
                "patient_id": patient_id,
                "after": after,
                "until": until,
                "outline": pack(outline_of(runs)),
                "content": pack(runs),
            }
            for after, until, runs in spans
        ]
    if dropped:
        session.connection().execute(_DROP, dropped)
    if added:
        session.connection().execute(insert(PackedRow), added)


def forget_levels(session: Session, patient_ids: Collection[str]) -> None:
    """Delete these patients' packed levels. The next update builds them again from the readings."""
    if patient_ids:
        session.connection().execute(_DROP_ALL, {"patients": list(patient_ids)})


def _count_within(sizes: Sequence[float], limit: float) -> int:
    """How many items to take, in order, stopping after the one with which their sizes add up to the limit."""
    return sum(before < limit for before in accumulate([0, *sizes][: len(sizes)]))


def _changed_spans(
    session: Session, asked: LevelsRequest, amendments: Sequence[StoredStatement]
) -> list[tuple[float, float]]:
    """The spans of time in which the patient's jobs may have changed which levels stand."""
    arrivals = [(job.received, job.levels_from, job.levels_until) for job in asked.jobs if job.received]
    changed = [(start, end) for _, start, end in arrivals if start is not None]
    if amendments and arrivals:
        changed += [(time, time) for time in linked_times(session, asked.patient_id, arrivals, amendments)]
    return changed


def _read_next_spans(
    session: Session,
    unread: Sequence[Levels],
    short: Collection[_Gap],
    amendments: defaultdict[str, list[StoredStatement]],
) -> None:
    """Read the first gap of each of the `unread` into its `read`.

    A gap that is not among the `short` is read for about `SPAN_ROWS` rows, never parting those of one time, and the
    rest of it stays a gap.
    """
    gaps = [levels.gaps.pop(0) for levels in unread]
    long = [gap for gap in gaps if gap not in short]
    ends = dict(zip(long, value_for_each(session, f"{_TIMES} LIMIT 1 OFFSET {SPAN_ROWS - 1}", long), strict=True))
    spans = [gap if ends.get(gap) is None else gap._replace(until=ends[gap]) for gap in gaps]
    for levels, gap, span, rows in zip(unread, gaps, spans, _standing_in(session, spans, amendments), strict=True):
        levels.read.append(Span(span.since, span.until, runs_from(rows)))
        levels.rows_read += len(rows) if span == gap else SPAN_ROWS
        if span.until < gap.until:
            levels.gaps.insert(0, gap._replace(since=span.until))


def _standing_in(
    session: Session, spans: Sequence[_Gap], amendments: defaultdict[str, list[StoredStatement]]
) -> list[list[Any]]:
    """For each span, in order of time, the time, value, channel, unit and bound of each level that stands."""
    plain = [span for span in spans if not amendments[span.patient]]
    rows_by_span = {
        span: [row for row in rows if row[2] not in _CHARTED]
        for span, rows in zip(plain, rows_for_each(session, _PLAIN, ReadingRow, _IN_GAP, plain), strict=True)
    }
    amended = [span for span in spans if span not in rows_by_span or not all(row[5] for row in rows_by_span[span])]
    for span, fields in zip(amended, rows_for_each(session, _STATEMENT, ReadingRow, _IN_GAP, amended), strict=True):
        rows = [row for row in map(StoredStatement._make, fields) if row.channel not in _CHARTED]
        standing = standing_in_span(session, span.patient, rows, amendments[span.patient])
        rows_by_span[span] = [(row.time, row.value, row.channel, row.unit, row.bound) for row in standing]
    return [sorted((row for row in rows_by_span[span] if row[1] is not None), key=itemgetter(0)) for span in spans]
