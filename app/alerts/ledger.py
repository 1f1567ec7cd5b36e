"""The open alerts of one patient or of the site, the changes to them, and the events that tell of those."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from app.alerts.presenting import by_need, event_of, present_alert, present_episode
from app.alerts.rules import Check, Priority
from app.alerts.schemas import AlertDetails, EarlierAcknowledgement, Ending, Occasion
from app.alerts.stored_notices import notice_as_json
from app.alerts.tables import UNRESOLVED, AlertRow
from app.alerts.wording import ending_notice
from app.db.base import new_id
from app.db.database import fetch_in_parts
from app.events.publishing import Event
from siglasso.formats.times import to_microseconds
from siglasso.notices import Notice

STAY_ENDINGS: tuple[Ending, ...] = ("discharged", "silence")

_OF_PATIENTS = select(AlertRow).where(AlertRow.patient_id.in_(bindparam("names", expanding=True)), UNRESOLVED)
_ACKNOWLEDGEMENTS = _OF_PATIENTS.with_only_columns(AlertRow.id, AlertRow.acknowledged_at)
OPEN_SITE_ALERTS = select(AlertRow).where(AlertRow.patient_id.is_(None), UNRESOLVED)


class Ledger:
    """The open alerts of one patient, or of the site if there is none. `save_ledgers` stores the changes to them."""

    def __init__(self, patient_id: str | None, open_alerts: Sequence[AlertRow], moment: datetime) -> None:
        self._patient_id, self.moment = patient_id, moment
        self.open = list(open_alerts)
        self.acknowledged_before = {row.id: row.acknowledged_at for row in open_alerts}
        self.added: list[AlertRow] = []
        self._announced: dict[str, AlertRow] = {}
        self._ended: list[tuple[AlertRow, Ending, Notice]] = []

    def raise_alert(self, model: str, priority: Priority, about: float, details: AlertDetails) -> AlertRow:
        """Open a new alert, in the episode of its category that is going on, or else in a new one.

        `about` is the time, in microseconds, of the reading that it rests on.
        """
        category = details.definition.category
        going_on = [*self.open, *(row for row, ending, _ in self._ended if ending not in STAY_ENDINGS)]
        row = AlertRow(
            id=new_id(),
            patient_id=self._patient_id,
            model=model,
            rule=details.definition.name,
            details=details.model_dump(mode="json"),
            episode_id=next((row.episode_id for row in going_on if row.category == category), None) or new_id(),
            category=category,
            priority=priority,
            about=about,
            raised_at=self.moment,
            alerted_at=self.moment,
        )
        self.announce(row, "new")
        self.added.append(row)
        self.open.append(row)
        return row

    def raise_again(self, row: AlertRow, priority: Priority) -> None:
        """Send an open alert again because it is worse.

        It needs a new acknowledgement, and the earlier one stays on record. Nothing leaves until the ledger is closed,
        and an alert that is already to be sent goes only once.
        """
        if row.acknowledged_at:
            earlier = EarlierAcknowledgement.model_validate(row, from_attributes=True).model_dump(mode="json")
            amend(row, earlier_acknowledgements=[*row.details.get("earlier_acknowledgements", []), earlier])
        row.acknowledged_at = row.acknowledged_by = row.note = None
        row.priority, row.alerted_at = priority, self.moment
        if row.id not in self._announced:
            self.announce(row, "worse")

    def end(self, row: AlertRow, ending: Ending, detail: Notice | str | None = None) -> None:
        """Mark an open alert to be resolved when the ledger is closed. A `detail` follows the ending's usual words."""
        self.open.remove(row)
        self._ended.append((row, ending, ending_notice(ending, detail)))

    def checks(self, kind: str) -> list[AlertRow]:
        """Return the open alerts of one kind of check."""
        return [row for row in self.open if row.kind == kind]

    def report(self, check: Check, model: str, notice: Notice) -> AlertRow:
        """Raise a check's technical alert, or give the open one this message, and return it.

        The open one is sent again only if the check's priority has risen to high. `model` tells two alerts of the site
        apart, but not two of a patient.
        """
        priority, target = check.priority or "medium", check.target or ""
        for row in self.checks(check.kind):
            # The site has one for each model, and a patient has one whatever the model.
            is_of_model = self._patient_id is not None or row.model == model
            if row.rule == check.name and row.details["target"] == target and is_of_model:
                set_message(row, notice)
                if priority == "high" and row.priority != "high":
                    self.raise_again(row, priority)
                return row
        details = AlertDetails(
            target=target, definition=check, message=notice.message, notice=notice, current=None, explanation=None
        )
        return self.raise_alert(model, priority, to_microseconds(self.moment), details)

    def remind(self, after: timedelta) -> datetime | None:
        """Send a reminder for each episode none of whose unacknowledged high alerts has been sent within `after`.

        Only the one that most needs attention is sent. Return when the next reminder is due, or None if no such alert
        is open.
        """
        waiting = by_need(row for row in self.open if row.priority == "high" and not row.acknowledged_at)
        for episode_id in {row.episode_id for row in waiting}:
            of_episode = [row for row in waiting if row.episode_id == episode_id]
            if all(row.announced_at + after <= self.moment for row in of_episode):
                self.announce(of_episode[0], "reminder")
        last_sent = {row.episode_id: row.announced_at for row in sorted(waiting, key=lambda row: row.announced_at)}
        return min(last_sent.values()) + after if last_sent else None

    @property
    def changed_episodes(self) -> set[str]:
        """The ids of the episodes in which an alert is to be sent or has ended."""
        return {row.episode_id for row in (*self._announced.values(), *(row for row, _, _ in self._ended))}

    def close(self, members: Mapping[str, Sequence[AlertRow]]) -> list[Event]:
        """Resolve the alerts that have ended, and return the events. `members` are those of each changed episode.

        What was raised is told first, so that a receiver never sees a gap between two alerts.
        """
        raised = by_need(self._announced.values())
        events = [event_of("raised", present_alert(row)) for row in raised]
        leaving = {row.id for row, _, _ in self._ended} - self._announced.keys()
        events += self._end_now(leaving)
        for episode_id in dict.fromkeys(row.episode_id for row in raised):
            events.append(event_of("raised", present_episode(members[episode_id])))
        events += self._end_now(set(self._announced))
        for episode_id in {row.episode_id for row, _, _ in self._ended} - {row.episode_id for row in self.open}:
            events.append(event_of("resolved", present_episode(members[episode_id])))
        return events

    def _end_now(self, ids: set[str]) -> list[Event]:
        """Mark as resolved those of the ended alerts that have these ids, and return their events."""
        ended = [(row, ending, resolution) for row, ending, resolution in self._ended if row.id in ids]
        for row, ending, resolution in ended:
            row.resolved_at, row.ending, row.resolution = self.moment, ending, resolution.message
            amend(row, resolution_notice=notice_as_json(resolution))
        return [event_of("resolved", present_alert(row)) for row, _, _ in ended]

    def announce(self, row: AlertRow, occasion: Occasion) -> None:
        """Mark an alert to be sent when the ledger is closed, and note why."""
        row.announced_at = self.moment
        amend(row, occasion=occasion)
        self._announced[row.id] = row


def open_ledger(session: Session, patient_id: str | None, moment: datetime) -> Ledger:
    """Read a patient's ledger, or with None the site's. The caller holds the patient's lock, or `lock_site_alerts`."""
    rows = (
        session.scalars(OPEN_SITE_ALERTS).all()
        if patient_id is None
        else open_alerts_of(session, [patient_id])[patient_id]
    )
    return Ledger(patient_id, rows, moment)


def open_alerts_of(session: Session, patient_ids: Collection[str]) -> defaultdict[str | None, list[AlertRow]]:
    """Read the open alerts of these patients, by patient."""
    by_patient: defaultdict[str | None, list[AlertRow]] = defaultdict(list)
    for row in session.scalars(_OF_PATIENTS, {"names": list(patient_ids)}):
        by_patient[row.patient_id].append(row)
    return by_patient


def acknowledgements_of(session: Session, patient_ids: Collection[str]) -> dict[str, datetime | None]:
    """Read when each open alert of these patients was acknowledged, by alert id, as the database has it now."""
    return {row.id: row.acknowledged_at for row in fetch_in_parts(session, _ACKNOWLEDGEMENTS, patient_ids)}


def save_ledgers(session: Session, ledgers: Sequence[Ledger]) -> list[Event]:
    """Store the changes to these ledgers, and return the events that tell of them."""
    session.add_all(row for ledger in ledgers for row in ledger.added)
    members: defaultdict[str, list[AlertRow]] = defaultdict(list)
    if episodes := {episode for ledger in ledgers for episode in ledger.changed_episodes}:
        for row in session.scalars(select(AlertRow).where(AlertRow.episode_id.in_(episodes))):
            members[row.episode_id].append(row)
    return [event for ledger in ledgers for event in ledger.close(members)]


def amend(row: AlertRow, **details: Any) -> None:
    """Set keys of an alert's JSON details. The row is written only if something differs."""
    if any(row.details.get(name) != value for name, value in details.items()):
        row.details = row.details | details


def set_message(row: AlertRow, notice: Notice) -> None:
    """Give an alert this message and its notice. If it already reads so, it is left alone and is not written."""
    if row.details["message"] != notice.message:
        row.details = row.details | {"message": notice.message, "notice": notice_as_json(notice)}


def members_of(session: Session, episode_id: str) -> Sequence[AlertRow]:
    """Read all the alerts of an episode, open or resolved."""
    return session.scalars(select(AlertRow).where(AlertRow.episode_id == episode_id)).all()
