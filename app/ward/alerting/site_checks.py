"""Technical alerts about the whole site: a followed model that cannot be used, a quiet feed, overdue updates."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import exists, func, select
from sqlalchemy.orm import Session

from app.alerts.episodes import lock_site_alerts
from app.alerts.ledger import open_ledger, save_ledgers
from app.alerts.rules import Check
from app.alerts.wording import when
from app.events.publishing import Event
from app.inbox.tables import KeptRow
from app.patients.jobs import Urgency
from app.patients.readings.store import ABANDONED_AFTER
from app.patients.tables import ChunkRow, JobRow, PatientRow, UnfiledRow
from app.ward.config.site import Site
from app.ward.listing import OVERDUE
from app.ward.tables import WardRow
from siglasso.formats.times import from_microseconds, to_microseconds
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted

RESULT_OVERDUE = timedelta(seconds=30)


class Fault(NamedTuple):
    """Something that is wrong with the whole site, and the check that found it. `model` is empty unless it is one's."""

    check: Check
    model: str
    notice: Notice
    matters: bool = True
    """False while no patient is affected."""


def faults_of(session: Session, site: Site, moment: datetime) -> list[Fault]:
    """Run every check of the whole site, and return what is wrong. Nothing is written."""
    return [
        *_unusable_models(session, site),
        *_quiet_feeds(session, site, moment),
        *_overdue_updates(session, site, moment),
        *_unfiled_results(session, site, moment),
    ]


def update_site_alerts(session: Session, site: Site, moment: datetime) -> list[Event]:
    """Raise, update and end the site's alerts to match its faults, and return the events to publish.

    It takes the lock on the site's alerts, and sends any reminder that is due. A fault that affects no patient has no
    alert.
    """
    lock_site_alerts(session)
    ledger, faults = open_ledger(session, None, moment), faults_of(session, site, moment)
    reported = [ledger.report(fault.check, fault.model, fault.notice) for fault in faults if fault.matters]
    still_faulty = {(fault.check.name, fault.model) for fault in faults}
    followed = {"", *(follow.model for follow in site.follows)}
    for row in [row for row in ledger.open if row not in reported]:
        if (row.rule, row.model) in still_faulty or row.model not in followed:
            ledger.end(row, "rule_removed", "No patient is affected any more.")
        else:
            ledger.end(row, "cleared")
    ledger.remind(site.settings.remind_after)
    return save_ledgers(session, [ledger])


def model_warnings(site: Site, name: str) -> list[Notice]:
    """Say why the ward cannot estimate with this model, if it follows it and cannot."""
    problems = (site.version(follow).problem for follow in site.follows if follow.model == name)
    return [
        notice(
            "followed_model_unusable",
            "The ward follows {model} and cannot estimate with it, so only measurements and vitals alert. {problem}",
            model=quoted(name),
            problem=problem,
        )
        for problem in problems
        if problem
    ]


def _unusable_models(session: Session, site: Site) -> Iterator[Fault]:
    """Yield a fault for each followed model that cannot estimate."""
    for follow in site.follows:
        for warning in model_warnings(site, follow.model):
            has_patients = session.scalar(select(exists().where(WardRow.model == follow.model)))
            yield Fault(Check(name="no-model", kind="no_model"), follow.model, warning, bool(has_patients))


def _quiet_feeds(session: Session, site: Site, moment: datetime) -> Iterator[Fault]:
    """Yield a fault if vitals, or results, once arrived and now have not for any patient for too long."""
    feeds = {
        "vitals": ("vital signs have", PatientRow.vitals_at, site.settings.quiet_vitals_hours),
        "results": ("laboratory result has", PatientRow.results_at, site.settings.quiet_results_hours),
    }
    for name, (what, column, hours) in feeds.items():
        since = moment - timedelta(hours=hours)
        of_the_ward = session.scalar(select(func.max(column)).where(PatientRow.id.in_(select(WardRow.patient_id))))
        if of_the_ward and of_the_ward > since:
            continue
        if (last := session.scalar(select(func.max(column)))) and last <= since:
            message = notice(
                "quiet_feed",
                "No {what} arrived for any patient since {time}. Check the feed.",
                what=what,
                time=when(last, site.zone),
            )
            yield Fault(Check(name=f"quiet-{name}", kind="quiet_feed"), "", message, of_the_ward is not None)


def _overdue_updates(session: Session, site: Site, moment: datetime) -> Iterator[Fault]:
    """Yield a fault if stored readings have waited too long to be judged. It is high if results may be among them.

    Too long is `RESULT_OVERDUE` for results and for a load that is stuck, and `OVERDUE` for routine readings. History
    never counts.
    """
    is_result = (JobRow.priority <= Urgency.RESULT) & (JobRow.due_at < moment - RESULT_OVERDUE)
    is_routine = (JobRow.priority == Urgency.ROUTINE) & (JobRow.due_at < moment - OVERDUE)
    waiting = select(func.min(JobRow.priority), func.min(JobRow.awaited_from)).where(is_result | is_routine)
    # A restart finds every patient's routine look overdue, which is no fault. Readings that wait are one.
    priority, since = session.execute(waiting.where(JobRow.awaited_from.is_not(None))).one()
    stuck = select(func.max(ChunkRow.touched_at).label("at")).group_by(ChunkRow.load_id).subquery()
    parked = session.scalar(select(func.min(stuck.c.at)).where(stuck.c.at < moment - ABANDONED_AFTER - RESULT_OVERDUE))
    if since is None and parked:
        since = parked + ABANDONED_AFTER
    if since:
        has_results = bool(parked) or priority <= Urgency.RESULT
        check = Check(name="overdue-updates", kind="overdue_updates", priority="high" if has_results else "medium")
        message = notice(
            "overdue_updates",
            "Some readings have waited since {time} and have not been judged, so alerts may be missing. "
            "The service is overloaded, or a patient's record is locked.",
            time=when(since, site.zone),
        )
        yield Fault(check, "", message)


def _unfiled_results(session: Session, site: Site, moment: datetime) -> Iterator[Fault]:
    """Yield a fault if results have lately arrived that could not be filed under any patient.

    Lately means within `history_after_hours`. They are in kept messages, or name a bed that had no one occupant.
    """
    since = moment - timedelta(hours=site.settings.history_after_hours)
    last = session.scalar(
        select(func.max(KeptRow.received_at)).where(KeptRow.received_at > since, KeptRow.loses_result)
    )
    of_beds = UnfiledRow.received > to_microseconds(since), UnfiledRow.channel.in_(site.watched_channels)
    if received := session.scalar(select(func.max(UnfiledRow.received)).where(*of_beds)):
        last = max(from_microseconds(received), last or since)
    if last:
        message = notice(
            "unfiled_results",
            "Results have arrived that could not be filed under any patient, the last at {time}. "
            "They raise no alert. Tell whoever runs the feeds: the messages are under Set-up, or /v1/feeds/kept.",
            time=when(last, site.zone),
        )
        yield Fault(Check(name="unfiled-results", kind="unusable_result"), "", message)
