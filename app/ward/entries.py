"""A patient's rows in the ward list."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import islice
from typing import Any

from sqlalchemy import bindparam, delete, insert, select, update
from sqlalchemy.orm import Session

from app.alerts.measurements import Measurement, draws_of, furthest
from app.alerts.tables import AlertRow
from app.alerts.wording import ending_in_words, instant_of
from app.events.publishing import Event
from app.ward.assessment import Assessment, Subject
from app.ward.schemas import Change, Given, Snapshot
from app.ward.tables import WardRow
from siglasso.clinical.channels import WORSE_SIDE
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR

_OWN = WardRow.patient_id == bindparam("patient")
_ONE = _OWN, WardRow.model == bindparam("of_model"), WardRow.target == bindparam("of_target")
_SHOWN = select(WardRow.model, WardRow.target, WardRow.was_fresh).where(_OWN)
_ADD, _CHANGE, _REMOVE = insert(WardRow), update(WardRow).where(*_ONE), delete(WardRow).where(*_ONE)


class Entries:
    def __init__(self, session: Session, patient_id: str) -> None:
        self._run, self._patient_id = session.connection().execute, patient_id
        self._was_fresh = {(model, target): was for model, target, was in self._run(_SHOWN, {"patient": patient_id})}
        self.has_new_problem = False

    def was_fresh(self, subject: Subject) -> bool:
        return subject.seen.vitals_are_fresh or any(self._was_fresh.values())

    def show(self, found: Assessment, alerts: Sequence[AlertRow], moment: datetime) -> list[Event]:
        """A stay that has ended stays in the list only while it has an open alert."""
        events, left, stay = [], set(self._was_fresh), found.chart.open_stay
        start = (stay.start - 1) / HOUR if stay else -math.inf
        for subject in found.subjects:
            measurements = [one for one in subject.seen.measurements if one.time >= start]
            has_alert = any(row.details["target"] == subject.target for row in alerts)
            if not has_alert and not (stay and (subject.model or measurements)):
                continue
            latest = [furthest(draw, WORSE_SIDE.get(subject.target, -1)) for draw in islice(draws_of(measurements), 2)]
            vitals_time = subject.seen.vitals_time
            snapshot = Snapshot(
                patient_id=self._patient_id,
                model=subject.model,
                target=subject.target,
                current=subject.current,
                problem=subject.problem,
                last_measurement=subject.wording.measured(latest[0]) if latest else None,
                change=_change(*latest) if len(latest) == 2 else None,
                vitals=found.vitals,
                red_cells=_given([(time, volume) for time, volume in subject.seen.red_cells if time >= start]),
                vitals_time=None if vitals_time is None else instant_of(vitals_time),
                stale_after_hours=subject.stale_after_hours,
                updated_at=moment,
            )
            left.discard((subject.model, subject.target))
            events.append(self.put(snapshot, subject.risk, stay is not None and self.was_fresh(subject)))
        return events + self._remove(left, ending_in_words("rule_removed") if stay else "The stay ended.")

    def remove_all(self, reason: str) -> list[Event]:
        return self._remove(set(self._was_fresh), reason)

    def _remove(self, keys: set[tuple[str, str]], reason: str) -> list[Event]:
        for model, target in keys:
            self._run(_REMOVE, self._key(model, target))
        own = {"patient_id": self._patient_id, "reason": reason}
        return [
            Event("estimate.ended", self._patient_id, own | {"model": model, "target": target})
            for model, target in sorted(keys)
        ]

    def show_failure(self, problem: str, moment: datetime) -> list[Event]:
        """A patient who could never be updated must still be seen."""
        if self._was_fresh:
            return []
        unknown: dict[str, Any] = {"model": "", "target": "", "current": None, "vitals_time": None}
        snapshot = Snapshot(
            patient_id=self._patient_id, problem=problem, stale_after_hours=0, updated_at=moment, **unknown
        )
        return [self.put(snapshot, 2.0, False)]

    def put(self, snapshot: Snapshot, risk: float, was_fresh: bool) -> Event:
        shown = snapshot.model_dump(mode="json")
        values = {"snapshot": shown, "risk": risk, "was_fresh": was_fresh}
        if (snapshot.model, snapshot.target) in self._was_fresh:
            self._run(_CHANGE, self._key(snapshot.model, snapshot.target) | values)
        else:
            self._run(
                _ADD, {"patient_id": self._patient_id, "model": snapshot.model, "target": snapshot.target, **values}
            )
            self.has_new_problem |= snapshot.current is None
        return Event("estimate", self._patient_id, shown)

    def _key(self, model: str, target: str) -> dict[str, Any]:
        return {"patient": self._patient_id, "of_model": model, "of_target": target}


def _change(last: Measurement, before: Measurement) -> Change | None:
    if last.bound or before.bound:
        return None
    return Change(amount=round(last.value - before.value, 6), since=instant_of(before.time))


def _given(red_cells: Sequence[tuple[float, float]]) -> Given | None:
    times = [time for time, volume in red_cells if volume]
    return Given(millilitres=sum(volume for _, volume in red_cells), last_at=instant_of(max(times))) if times else None
