"""Collects what a reader of messages finds, one result at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from hashlib import sha256

from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.codes import Coding, Meaning
from siglasso.errors import InvalidInputError, TooLargeError
from siglasso.formats.amendments.sources import NO_SOURCE, ResultSource
from siglasso.formats.amendments.statements import Stated
from siglasso.formats.bytes.hl7_message import Message
from siglasso.formats.candidates import Candidate
from siglasso.formats.options import ReaderOptions
from siglasso.formats.people import Merge, Movement, Person, can_be_stored
from siglasso.formats.readings import MAX_UNKNOWN_CODES, Readings, UnknownCode
from siglasso.formats.screening.rows import screen_rows
from siglasso.formats.times import MIXED_KINDS_REMEDY, TimeKind, from_microseconds, to_microseconds
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted


class Collector:
    def __init__(self, options: ReaderOptions) -> None:
        self.options = options
        self.people: dict[str, Person] = {}
        self.movements: list[Movement] = []
        self.merges: list[Merge] = []
        self.application = ""
        self.message: Message | None = None
        self._ownerless: set[str] = set()
        self._rows: list[Candidate] = []
        self._places: list[str] = []
        self._first_of_kind: dict[bool, str] = {}
        self._warnings: dict[Notice, None] = {}
        self._unknown: Counter[Coding] = Counter()

    def identify(self, where: str, codings: Sequence[Coding]) -> Meaning | None:
        """The channel that the codings name. If they name none or several, the result is recorded as skipped."""
        meanings = self.options.codes.identify(codings)
        if len(meanings) == 1:
            return meanings[0]
        if meanings:
            named = values.channels(meaning.channel for meaning in meanings)
            self.skip(where, notice("skipped_code", "its codes disagree: they name {named}", named=named))
        elif codings:
            self._unknown.update({Coding(*(part[:200] for part in coding)) for coding in codings})
            self.skip(
                where, notice("skipped_unknown_code", "the code {code} is not known", code=quoted(codings[0].code))
            )
        else:
            self.skip(where, notice("skipped_code", "it has no code"))
        return None

    def add(
        self,
        where: str,
        patient_id: str | None,
        time: datetime | float | None,
        meaning: Meaning,
        value: float | None,
        unit: str | None = None,
        *,
        bound: str | None = None,
        status: Stated = "final",
        issued: datetime | None = None,
        source: ResultSource | str = NO_SOURCE,
        alias: ResultSource = NO_SOURCE,
        code: str = "",
        reason: Notice | None = None,
    ) -> None:
        """Times have a zone, or are all plain hours.

        Add withdrawals too, and corrections whose value is unusable (with a `reason`): they take the original away.
        """
        if time is not None:
            self._first_of_kind.setdefault(isinstance(time, datetime), where)
        when = to_microseconds(time) if isinstance(time, datetime) else time
        stated = to_microseconds(issued) if issued else 0
        names = str(source), fit_name(alias.text), fit_name(code)
        sent = meaning.channel, value if value is None else float(value), unit or meaning.unit, bound
        self._append(where, Candidate(len(self._rows), patient_id, when, *sent, status, stated, *names, reason))

    def skip(self, where: str, reason: Notice) -> None:
        self._append(where, Candidate(len(self._rows), None, None, None, None, reason=reason))

    def skip_ownerless(self, where: str, reason: Notice, channels: Iterable[str]) -> None:
        """Skip a result whose patient is not known, and note the channels that it may be of."""
        self._ownerless.update(channels)
        self.skip(where, reason)

    def describe(self, patient_id: str, person: Person) -> None:
        """Of several descriptions of one patient, what was stated last counts."""
        known = self.people.setdefault(patient_id, person)
        if known is not person:
            known.others += [other for other in person.others if other not in known.others]
            older, newer = (known, person) if person.stated >= known.stated else (person, known)
            for name in ("birth_date", "sex", "name"):
                setattr(known, name, getattr(older if getattr(newer, name) is None else newer, name))
            known.stated, known.is_described = newer.stated, known.is_described or person.is_described

    def warn_of_no_unit(self, meaning: Meaning, unit: str | None, where: str = "") -> None:
        known = KNOWN_CHANNELS.get(meaning.channel)
        if known and known.unit and not (unit or meaning.unit or meaning.channel in self.options.codes.default_units):
            self.warn(
                notice(
                    "unit_assumed",
                    "Some readings of {channel} have no unit{where}, and were taken as {unit}.",
                    channel=values.channel(meaning.channel),
                    where=where,
                    unit=known.unit,
                )
            )

    def warn(self, warning: Notice) -> None:
        self._warnings[warning] = None

    def instant(self, local: datetime, where: str) -> datetime:
        """A time with no zone, in the request's or the site's, and a warning that says which."""
        self.warn(self.options.zone_warning)
        return self.options.instant(local, where)

    def readings(self) -> Readings:
        if len(self._first_of_kind) > 1:
            raise InvalidInputError(
                f"The kinds of time are mixed: {self._first_of_kind[False]} has a number of hours and "
                f"{self._first_of_kind[True]} a timestamp. {MIXED_KINDS_REMEDY}"
            )
        time_kind: TimeKind = "hours" if False in self._first_of_kind else "timestamp"
        unknown = [
            UnknownCode(system=coding.system, code=coding.code, display=coding.display, count=count)
            for coding, count in sorted(self._unknown.items(), key=lambda item: (-item[1], item[0]))[:MAX_UNKNOWN_CODES]
        ]
        systems = {name: [one.system for one in person.names] for name, person in self.people.items()}
        where, warnings = self._places.__getitem__, list(self._warnings)
        return replace(
            screen_rows(self._rows, time_kind, where, warnings, self.options, systems),
            unknown_codes=unknown,
            people=self.people,
            movements=self.movements,
            merges=self.merges,
            application=self.application,
            message=self.message,
            ownerless=frozenset(self._ownerless),
        )

    def _append(self, where: str, row: Candidate) -> None:
        if len(self._rows) >= self.options.max_rows:
            raise TooLargeError(f"The file has over {self.options.max_rows:,} results. Send fewer at a time.")
        self._rows.append(row)
        self._places.append(where)


def codes_of(codings: Iterable[Coding]) -> str:
    """As a statement keeps them."""
    return " ".join(sorted({coding.code.replace(" ", "_") for coding in codings}))


def starts_of(readings: Readings) -> list[tuple[str, datetime, list[str]]]:
    """Each patient's first usable reading, at which an age and a sex are put, and the channels that they have."""
    rows_of: defaultdict[str, list[Candidate]] = defaultdict(list)
    for row in readings.standing:
        rows_of[row.patient_id].append(row)
    return [
        (patient_id, from_microseconds(min(row.time for row in rows)), list({row.channel for row in rows}))
        for patient_id, rows in sorted(rows_of.items())
    ]


def fit_source(source: ResultSource) -> ResultSource:
    """The source itself, or one made of its digest if it could not be stored."""
    return ResultSource(fit_name(source.text))


def fit_name(name: str) -> str:
    """A digest in place of one that could not be stored."""
    return name if can_be_stored(name) else sha256(name.encode()).hexdigest()
