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
    """Gathers the results, people, movements and warnings that a reader finds in one file, and then screens them.

    Wherever a method takes `where`, that is a place in the file in words, such as "message 2, OBX 1".
    """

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
        self._first_place_by_is_timestamp: dict[bool, str] = {}
        self._notices: dict[Notice, None] = {}
        self._unknown_codes: Counter[Coding] = Counter()

    def identify(self, where: str, codings: Sequence[Coding]) -> Meaning | None:
        """The channel that the codings name. If they name none or several, give None and record the result as skipped.

        Codes that are not known are also counted for `unknown_codes`.
        """
        meanings = self.options.codes.identify(codings)
        if len(meanings) == 1:
            return meanings[0]
        if meanings:
            named = values.channels(meaning.channel for meaning in meanings)
            self.skip(where, notice("skipped_code", "its codes disagree: they name {named}", named=named))
        elif codings:
            self._unknown_codes.update({Coding(*(part[:200] for part in coding)) for coding in codings})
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
        """Add one statement about a result, to be screened with the rest. Times have a zone, or are all plain hours.

        Add withdrawals too, and corrections whose value is unusable (with a `reason`): they take the original away.
        `source` may be given as its stored text. With no `unit`, that of `meaning` is used. `issued`, `source`, `alias`
        and `code` are as in a `Statement`. A file with over `max_rows` rows is refused.
        """
        if time is not None:
            self._first_place_by_is_timestamp.setdefault(isinstance(time, datetime), where)
        candidate = Candidate(
            len(self._rows),
            patient_id,
            to_microseconds(time) if isinstance(time, datetime) else time,
            meaning.channel,
            None if value is None else float(value),
            unit or meaning.unit,
            bound,
            status,
            to_microseconds(issued) if issued else 0,
            str(source),
            fit_name(alias.text),
            fit_name(code),
            reason,
        )
        self._append(where, candidate)

    def skip(self, where: str, reason: Notice) -> None:
        """Record that some part of the file was left out, and why."""
        self._append(where, Candidate(len(self._rows), None, None, None, None, reason=reason))

    def skip_ownerless(self, where: str, reason: Notice, channels: Iterable[str]) -> None:
        """Skip a result whose patient is not known, and note the channels that it may be of."""
        self._ownerless.update(channels)
        self.skip(where, reason)

    def describe(self, patient_id: str, person: Person) -> None:
        """Add what a message says of a patient to what is known of them.

        Of the birth date, sex and name, the value with the later `stated` counts, and a missing one erases nothing.
        Further identifiers add up, but `names` stay as they were first given.
        """
        merged = self.people.setdefault(patient_id, person)
        if merged is not person:
            merged.others += [other for other in person.others if other not in merged.others]
            older, newer = (merged, person) if person.stated >= merged.stated else (person, merged)
            for name in ("birth_date", "sex", "name"):
                setattr(merged, name, getattr(older if getattr(newer, name) is None else newer, name))
            merged.stated = newer.stated
            merged.is_described = merged.is_described or person.is_described

    def warn_of_no_unit(self, meaning: Meaning, unit: str | None, where: str = "") -> None:
        """Warn that the channel's own unit is assumed, unless the reading, its code or the site gives one.

        It is silent for a channel with no built-in unit. Here `where` is words to follow "no unit", such as " in
        OBX-6".
        """
        built_in = KNOWN_CHANNELS.get(meaning.channel)
        if (
            built_in
            and built_in.unit
            and not (unit or meaning.unit or meaning.channel in self.options.codes.default_units)
        ):
            self.warn(
                notice(
                    "unit_assumed",
                    "Some readings of {channel} have no unit{where}, and were taken as {unit}.",
                    channel=values.channel(meaning.channel),
                    where=where,
                    unit=built_in.unit,
                )
            )

    def warn(self, warning: Notice) -> None:
        """Add a warning about the file. One that is given again is told once."""
        self._notices[warning] = None

    def instant(self, local: datetime, where: str) -> datetime:
        """Put a time with no zone in the request's zone or the site's, with a warning that says which.

        The time is returned in UTC. One that the clocks skipped or repeated may be refused; see
        `ReaderOptions.instant`.
        """
        self.warn(self.options.zone_warning)
        return self.options.instant(local, where)

    def readings(self) -> Readings:
        """Screen all that has been collected so far. Refuse a file that mixes plain hours and timestamps."""
        if len(self._first_place_by_is_timestamp) > 1:
            raise InvalidInputError(
                notice(
                    "mixed_time_kinds",
                    "The kinds of time are mixed: {hours_at} has a number of hours and {timestamp_at} a timestamp. "
                    "{advice}",
                    hours_at=self._first_place_by_is_timestamp[False],
                    timestamp_at=self._first_place_by_is_timestamp[True],
                    advice=MIXED_KINDS_REMEDY,
                )
            )
        time_kind: TimeKind = "hours" if False in self._first_place_by_is_timestamp else "timestamp"
        commonest_first = sorted(self._unknown_codes.items(), key=lambda item: (-item[1], item[0]))
        unknown_codes = [
            UnknownCode(system=coding.system, code=coding.code, display=coding.display, count=count)
            for coding, count in commonest_first[:MAX_UNKNOWN_CODES]
        ]
        systems = {name: [identifier.system for identifier in person.names] for name, person in self.people.items()}
        return replace(
            screen_rows(self._rows, time_kind, self._places.__getitem__, list(self._notices), self.options, systems),
            unknown_codes=unknown_codes,
            people=self.people,
            movements=self.movements,
            merges=self.merges,
            application=self.application,
            message=self.message,
            ownerless=frozenset(self._ownerless),
        )

    def _append(self, where: str, row: Candidate) -> None:
        """Keep a row with its place, and refuse the file once it has too many."""
        if len(self._rows) >= self.options.max_rows:
            raise TooLargeError(f"The file has over {self.options.max_rows:,} results. Send fewer at a time.")
        self._rows.append(row)
        self._places.append(where)


def codes_of(codings: Iterable[Coding]) -> str:
    """The codings' different codes as a statement keeps them: sorted, with spaces between, and _ for a space in one."""
    return " ".join(sorted({coding.code.replace(" ", "_") for coding in codings}))


def starts_of(readings: Readings) -> list[tuple[str, datetime, list[str]]]:
    """Each patient's id, the time of their first usable reading, and the channels that they have.

    An age and a sex are put at that time. Bounds such as <5 do not count, and the times must be timestamps.
    """
    rows_of: defaultdict[str, list[Candidate]] = defaultdict(list)
    for row in readings.standing:
        rows_of[row.patient_id].append(row)
    return [
        (patient_id, from_microseconds(min(row.time for row in rows)), list({row.channel for row in rows}))
        for patient_id, rows in sorted(rows_of.items())
    ]


def fit_source(source: ResultSource) -> ResultSource:
    """The source itself, or one made of its digest if it is too long to store or has a NUL."""
    return ResultSource(fit_name(source.text))


def fit_name(name: str) -> str:
    """The name itself, or its SHA-256 digest if it is too long to store or has a NUL."""
    return name if can_be_stored(name) else sha256(name.encode()).hexdigest()
