"""One stored patient: stays, readings on record, and the trajectory."""

import math
from datetime import datetime, timedelta
from typing import cast

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.base import now
from app.errors import NotFoundError
from app.http.paging import Page, PageRequest
from app.ingest.by_hand import reading_id_of
from app.ingest.messages import CLOCK_ALLOWANCE
from app.patients.adt.movements import moves_of, placements_on_record, places_now
from app.patients.adt.stays import Stay, discharges_of, find_stay, has_ended, stays_back_to, time_as_sent
from app.patients.adt.visits import standing_moves, visits_of
from app.patients.identity.demographics import demographics_of
from app.patients.identity.register import family_of, find_patient, identifiers_of
from app.patients.jobs import Job, Urgency, enqueue, requeue
from app.patients.readings.statements import resolved_between
from app.patients.schemas import IdentifierOut, Location, PlacementOut, StayOut, StoredReading, VisitOut
from app.patients.series.record import StayRecord, load_record
from app.patients.tables import ReadingRow
from app.prediction.options import VersionOptions
from app.prediction.predictors import PredictorCache
from app.settings import Settings
from app.ward.config.monitoring import Follow, Overrides, check_rules, load_live_model
from app.ward.config.site import load_site
from app.ward.listing import ward_list
from app.ward.schemas import PatientOut
from siglasso.arrays import Floats
from siglasso.bundled import BUNDLED_MODEL
from siglasso.clinical.channels import CHARTED_CHANNELS, describe_channel
from siglasso.errors import InvalidInputError
from siglasso.formats import times
from siglasso.formats.amendments.statements import Status
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.people import age_on
from siglasso.formats.values import read_value
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices import notice, values
from siglasso.prediction.answering import estimate
from siglasso.prediction.schemas import Prediction
from siglasso.quoting import quoted

ENDED = notice(
    "stay_ended", "This stay has ended, by discharge or a long silence: these estimates are not of the present."
)

_SHOWN_AS: dict[str, Status] = {"confirmed": "final", "revised": "final"}


class StoredPatient:
    """One stored patient, as the routes read and change them within a session."""

    def __init__(self, session: Session, settings: Settings, patient_id: str, *, lock: bool = False) -> None:
        """Find the patient by id or by a merged record's id, or raise `NotFoundError`.

        With `lock`, no update of them runs until the commit.
        """
        self.row = find_patient(session, patient_id, key_share=True) if lock else find_patient(session, patient_id)
        self._session = session
        self._settings = settings

    def describe(self) -> PatientOut:
        """The patient's details, places, visits, stays, own rules and present estimates."""
        row = self.row
        stays = [
            StayOut(
                start=time_as_sent(row, stay.start),
                last_reading=time_as_sent(row, stay.last),
                discharged=None if stay.discharged is None else time_as_sent(row, stay.discharged),
                ended=index > 0 or self._has_ended(stay),
            )
            for index, stay in enumerate(stays_back_to(self._session, row, self._settings.stay_gap_hours))
        ]
        session = self._session
        family = family_of(session, row.id)
        birth_date, sex, name = demographics_of(session, row.id)
        place = places_now(session, [row.id]).get(row.id)
        placements = [
            PlacementOut(**place._asdict(), since=times.from_microseconds(since), until=_instant(until))
            for since, until, place in reversed(placements_on_record(session, row.id))
        ]
        visits = [
            VisitOut(number=number, patient_class=patient_class, since=_instant(since), until=_instant(until))
            for number, patient_class, since, until in visits_of(standing_moves(moves_of(session, row.id)))
        ]
        return PatientOut(
            identifiers=[
                IdentifierOut.model_construct(**identifier._asdict()) for identifier in identifiers_of(session, family)
            ],
            merged_ids=family[1:],
            name=name,
            birth_date=birth_date,
            age=age_on(birth_date, now().date()) if birth_date else None,
            sex=None if sex is None else "male" if sex else "female",
            location=Location(**place._asdict()) if place else None,
            placements=placements,
            visits=visits,
            id=row.id,
            time_kind=row.time_kind,
            received_at=row.received_at,
            stays=stays,
            monitoring=Overrides.model_validate(row.overrides),
            muted_until=row.muted_until,
            ward=ward_list(self._session, PageRequest(500, 0), patient_id=row.id).items,
        )

    def set_overrides(self, predictors: PredictorCache, overrides: Overrides) -> None:
        """Check and store the patient's own choice of models and rules, and queue an update under them.

        They replace any earlier ones, and hold for the open stay or else the next. If they silence a rule, that lasts
        for `mute_hours`. A model that the site does not follow, or a rule that does not suit it, is refused.
        """
        row = self.row
        site = load_site(self._session, self._settings, predictors)
        moment = now()
        followed: dict[str, Follow | None] = {follow.model: follow for follow in site.follows}
        if any(watch.follow is None for watch in site.watches(row.id)):
            followed.setdefault(BUNDLED_MODEL, None)
        for name in [*(overrides.models or []), *overrides.rules]:
            if name not in followed:
                raise InvalidInputError(
                    f"The site does not follow {quoted(name)}. Add it with PUT /v1/site/monitoring."
                )
            predictor = site.version(followed[name]).predictor
            channels = predictor.channels if predictor else {}
            targets = {target: channels.get(target) or describe_channel(target) for target in site.targets_of(name)}
            check_rules(overrides.rules.get(name, []), name, targets)
        stay = find_stay(self._session, row, self._settings.stay_gap_hours)
        # With no stay open they are for the next.
        upcoming = max([times.to_microseconds(moment), *(time + 1 for time in discharges_of(self._session, row.id))])
        row.overrides_from = stay.start if stay and not self._has_ended(stay) else upcoming
        mutes = site.watches(row.id, overrides) != site.watches(row.id, overrides, muting=False)
        row.muted_until = moment + timedelta(hours=overrides.mute_hours) if mutes else None
        row.overrides = overrides.model_dump(mode="json")
        requeue(self._session, row.id, row.id)
        enqueue(self._session, [Job(row.id, Urgency.RESULT, moment, moment)])

    def trajectory(
        self,
        predictors: PredictorCache,
        model: str,
        options: VersionOptions,
        start: str | None,
        end: str | None,
        at: list[str],
    ) -> Prediction:
        """A model's estimates at the times `at`, or else from `start` to `end`, for the stay in which those end.

        Over a range it estimates whenever one of the model's features was read. It refuses a retrospective model, and
        raises `NotFoundError` if there is no reading by then. With no end given, a stay that has ended gets a notice.
        """
        version, predictor = load_live_model(predictors, self._session, model, options.version)
        at_times = [self._read_time(time, "at") for time in at]
        since, until = (min(at_times), max(at_times)) if at_times else self._read_range(start, end)
        stay = find_stay(self._session, self.row, self._settings.stay_gap_hours, until)
        if stay is None:
            raise NotFoundError(f"Patient {quoted(self.row.id)} has no reading by then. Ask for a later time.")
        record = load_record(self._session, self.row, stay, [predictor], since)
        points = np.array(at_times) if at_times else _feature_times(record, predictor, since)
        prediction = estimate(model, version, predictor, [record.intake(predictor, points)], options)
        if until == math.inf and self._has_ended(stay):
            prediction.notices = [ENDED]
        return prediction

    def readings(
        self, paging: PageRequest, channel: str | None, start: str | None, end: str | None, *, charted: bool
    ) -> Page[StoredReading]:
        """One page of the patient's readings on record, newest first, each with whether it still stands.

        `start` and `end` are inclusive. With `charted` there are only results and amounts.
        """
        query = (
            select(ReadingRow)
            .filter_by(patient_id=self.row.id)
            .where(ReadingRow.time.between(*self._read_range(start, end)))
        )
        if channel is not None:
            query = query.filter_by(channel=channel)
        if charted:
            query = query.where(ReadingRow.channel.in_(CHARTED_CHANNELS))
        page = paging.fetch(
            self._session,
            query.order_by(ReadingRow.time.desc(), ReadingRow.channel, ReadingRow.digest),
            lambda row: row,
        )
        rows: list[ReadingRow] = page.items
        superseded, confirmed = set(), set()
        for name in {row.channel for row in rows}:
            span, resolution = resolved_between(self._session, self.row.id, name, rows[-1].time, rows[0].time)
            superseded |= {
                (name, *stored[:5]) for stored, stands in zip(span, resolution.stands, strict=True) if not stands
            }
            confirmed |= {(name, *stored[:5]) for index, stored in enumerate(span) if index in resolution.confirmed}

        def key(row: ReadingRow) -> tuple[object, ...]:
            return row.channel, row.time, row.value, row.status, row.issued, row.source

        items = [
            StoredReading(
                id=reading_id_of(row),
                time=time_as_sent(self.row, row.time),
                channel=row.channel,
                value=row.value,
                unit=row.unit or describe_channel(row.channel).unit,
                bound=row.bound,
                status="final" if key(row) in confirmed else _SHOWN_AS.get(row.status) or cast(Status, row.status),
                stands=key(row) not in superseded,
                received_at=times.format_timestamp(row.received),
                author=row.author,
            )
            for row in rows
        ]
        return page.holding(items)

    def discharge_time(self, sent: float | str | None, *, of_one_visit: bool) -> float | None:
        """The time at which to record a discharge: the one that was sent, or else now or the last reading if later.

        A time in the future is refused. With none sent, a patient timed in hours gets the last reading's. It is None
        then if the patient has no place and no undischarged stay, unless the discharge is `of_one_visit`.
        """
        has_timestamps = self.row.time_kind == "timestamp"
        if sent is not None:
            time = self._read_time(str(sent), "time")
            if has_timestamps and time > times.to_microseconds(now() + CLOCK_ALLOWANCE):
                raise InvalidInputError("The discharge is dated in the future. Send it once the patient has left.")
            return time
        stay = find_stay(self._session, self.row, self._settings.stay_gap_hours)
        is_here = of_one_visit or places_now(self._session, [self.row.id]) or (stay and stay.discharged is None)
        if not is_here:
            return None
        last = stay.last if stay else 0.0
        return max(last, times.to_microseconds(now())) if has_timestamps else last

    def _has_ended(self, stay: Stay) -> bool:
        return has_ended(self.row, stay, self._settings.stay_gap_hours, now())

    def _read_range(self, start: str | None, end: str | None) -> tuple[float, float]:
        """Parse `start` and `end` into stored times. One that is not given leaves its side open.

        A start after the end is refused.
        """
        since = -math.inf if start is None else self._read_time(start, "start")
        until = math.inf if end is None else self._read_time(end, "end")
        if since > until:
            raise InvalidInputError(notice("invalid_option", "{option:start} is after {option:end}. Swap them."))
        return since, until

    def _read_time(self, text: str, option: str) -> float:
        """Parse the time given for an option, into the patient's stored unit of time.

        It must be of the patient's kind, hours or ISO 8601, or it is refused. A timestamp with no zone is in the
        site's.
        """
        if self.row.time_kind == "hours":
            hours = read_value(text)
            if hours.number is not None and not hours.bound and abs(hours.number) <= times.MAX_HOURS:
                return hours.number
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option} is {given}, but this patient's times are numbers of hours.",
                    option=values.option(option),
                    given=quoted(text),
                )
            )
        if (stamp := times.parse_timestamp(text)) is None:
            raise InvalidInputError(
                notice(
                    "invalid_option",
                    "{option} is {given}, but this patient's times are ISO 8601. In a URL, write + as %2B.",
                    option=values.option(option),
                    given=quoted(text),
                )
            )
        if stamp.has_zone:
            return stamp.microseconds
        site = ReaderOptions(Choices(timezone=self._settings.timezone))
        return times.to_microseconds(site.instant(datetime.fromisoformat(text), f"`{option}`"))


def _feature_times(record: StayRecord, predictor: Predictor, since: float) -> Floats:
    """The times, from `since` on, at which any of the model's features was read, or its targets if it has none."""
    model = predictor.model
    read = np.concatenate([[], *(run[0] for name in model.features or model.targets for run in record.numbers(name))])
    return np.unique(read[read >= since])


def _instant(time: float) -> datetime | None:
    """A stored time as a datetime, or None for an open end."""
    return times.from_microseconds(time) if math.isfinite(time) else None
