"""A stay's vitals and other levels: packed spans where those still hold, and the readings themselves elsewhere.

So an update reads as rows only what is new, or what lies in a span that a late reading or an amendment has changed.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from sqlalchemy import bindparam, case, delete, insert, select
from sqlalchemy.orm import Session

from app.patients.jobs import Queued
from app.patients.packing import Runs, joined, outline_of, pack, runs_of, size_of, split_at, unpack
from app.patients.statements import STATEMENTS, linked_times, standing_in_span, statements_by
from app.patients.stays import Stay
from app.patients.tables import PackedRow, ReadingRow
from siglasso.clinical.channels import CHARTED_CHANNELS
from siglasso.formats.times import MICROSECONDS_PER_HOUR

SPAN_ROWS = 4096
SEAL_ROWS = 64
"""The newest readings are packed once there are this many."""
UNSETTLED = MICROSECONDS_PER_HOUR / 60
"""Those of the last minute never are, since a monitor's channels need not arrive together."""

_OWN = PackedRow.patient_id == bindparam("patient")
_IS_NEEDED = PackedRow.until >= bindparam("cut")
_SPANS = (
    select(PackedRow.after, PackedRow.until, case((_IS_NEEDED, PackedRow.content), else_=PackedRow.outline))
    .where(_OWN)
    .order_by(PackedRow.after)
)
_BETWEEN = STATEMENTS.where(ReadingRow.time > bindparam("after"), ReadingRow.time <= bindparam("until"))
_FIRST_BETWEEN = _BETWEEN.order_by(ReadingRow.time).limit(bindparam("most"))
_DROP_ALL = delete(PackedRow).where(_OWN)
_DROP = _DROP_ALL.where(PackedRow.after.in_(bindparam("spans", expanding=True)))


class Span(NamedTuple):
    after: float
    until: float
    runs: Runs


class Levels:
    """Before `cut`, only enough is kept to give each channel's first reading and its last before the cut."""

    def __init__(
        self,
        session: Session,
        patient_id: str,
        stay: Stay,
        jobs: Sequence[Queued],
        cut: float,
        most_rows: float = math.inf,
    ) -> None:
        """`jobs` are the patient's in the queue, and must have been read first."""
        self._session, self._patient_id, self._stay, self._cut = session, patient_id, stay, cut
        self._opens, self._rows_left = math.nextafter(stay.start, -math.inf), most_rows
        self._outdated: list[float] = []
        self._unpacked: list[Span] = []
        self.is_complete = True
        """False if it stopped at `most_rows`. Once saved, the next goes on from there."""
        spans = self._valid_spans(jobs)
        self._last_packed = spans[-1] if spans else None
        edges = [self._opens, *(edge for span in spans for edge in span[:2]), stay.last]
        for after, until in zip(edges[::2], edges[1::2], strict=True):
            self._unpacked += self._read(after, until)
        parts = [span.runs for span in sorted([*spans, *self._unpacked], key=lambda span: span.after)]
        self.runs = split_at(joined(parts), stay.last)[0] if self.is_complete else {}

    def save(self) -> None:
        """Only an update may, since the spans that its jobs outdate must go as the jobs do."""
        run, own, spans = self._session.connection().execute, {"patient": self._patient_id}, self._unpacked
        if spans and spans[-1].until == self._stay.last:
            spans = [*spans[:-1], *self._settled(spans[-1])]
        if self._outdated:
            run(_DROP, {**own, "spans": self._outdated})
        if spans:
            rows = [
                {"after": after, "until": until, "outline": pack(outline_of(runs)), "content": pack(runs)}
                for after, until, runs in spans
            ]
            run(insert(PackedRow).values(patient_id=self._patient_id), rows)

    def _valid_spans(self, jobs: Sequence[Queued]) -> list[Span]:
        asked = {"patient": self._patient_id, "cut": self._cut}
        stored = self._session.connection().execute(_SPANS, asked).all()
        arrivals = [(job.received, job.levels_from, job.levels_until) for job in jobs if job.received]
        changed = [(start, end) for _, start, end in arrivals if start is not None]
        if stored and arrivals:
            linked = linked_times(self._session, self._patient_id, arrivals, CHARTED_CHANNELS)
            changed += [(time, time) for time in linked]
        spans = []
        for after, until, content in stored:
            is_outside = after < self._opens or after >= self._stay.last
            if is_outside or any(start <= until and end > after for start, end in changed):
                self._outdated.append(after)
            else:
                spans.append(Span(after, until, unpack(content)))
        return spans

    def _read(self, after: float, until: float) -> Iterator[Span]:
        read = partial(statements_by, self._session, patient=self._patient_id)
        while after < until:
            if self._rows_left <= 0:
                self.is_complete = False
                return
            rows, end = read(_FIRST_BETWEEN, after=after, until=until, most=SPAN_ROWS + 1), until
            if len(rows) > SPAN_ROWS:  # A span ends between two times.
                rows = [row for row in rows if row.time < rows[-1].time] or read(
                    _BETWEEN, after=after, until=rows[0].time
                )
                end = rows[-1].time
            self._rows_left -= len(rows)
            levels = [row for row in rows if row.channel not in CHARTED_CHANNELS]
            standing = standing_in_span(self._session, self._patient_id, levels)
            yield Span(after, end, runs_of(row for row in standing if row.value is not None))
            after = end

    def _settled(self, newest: Span) -> list[Span]:
        """What to pack of the newest readings. They join the span before them while that has room."""
        until = newest.until - UNSETTLED
        runs, before = split_at(newest.runs, until)[0], self._last_packed
        if size_of(runs) < SEAL_ROWS:
            return []
        is_adjacent = before is not None and before.until == newest.after and before.until >= self._cut
        if before and is_adjacent and size_of(before.runs) + size_of(runs) <= SPAN_ROWS:
            self._outdated.append(before.after)
            return [Span(before.after, until, joined([before.runs, runs]))]
        return [Span(newest.after, until, runs)]


def forget_levels(session: Session, patient_id: str) -> None:
    session.connection().execute(_DROP_ALL, {"patient": patient_id})
