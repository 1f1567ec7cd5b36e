"""Who a message's patient is: which of PID-3's identifiers names them, and what else PID and PV1 say."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from itertools import chain, islice
from typing import NamedTuple

from siglasso.formats.bytes.hl7_message import Field, Segment
from siglasso.formats.collector import Collector
from siglasso.formats.identifiers import RECORD_NUMBERS, Identifier, series_of, system_of_authority
from siglasso.formats.people import MAX_NAME_LENGTH, Person, Place, plain
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted

_SEXES = {"F": 0.0, "M": 1.0}
_MOST_OTHERS = 10
_NO_PID = notice("skipped_patient", "no PID segment comes before it")
_KEPT_APART = notice(
    "patients_kept_apart",
    "A number in PID-3 occurs under several authorities or types, so those patients were kept apart, as "
    "NUMBER^^^AUTHORITY^TYPE. Set {option:patient_id_authority} and {option:patient_id_type} to read one kind of "
    "number.",
)
_FIRST_WAS_USED = notice(
    "identifier_assumed",
    "Of several identifiers in PID-3, the first was used. "
    "Set {option:patient_id_type} and {option:patient_id_authority} to choose.",
)


class Number(NamedTuple):
    value: str
    authority: str
    type: str
    systems: tuple[str, ...]
    """The authority's universal id, and its name."""

    @property
    def identifiers(self) -> list[Identifier]:
        return [Identifier(system, self.value, self.type) for system in self.systems or ("",)]

    @property
    def id_apart(self) -> str:
        return Identifier("", self.value, self.type).id_apart(self.authority)

    def is_that_of(self, other: "Number") -> bool:
        """Of two with one value. What one of them leaves out is no difference."""
        kinds = {series_of(self.type), series_of(other.type)} - {""}
        if len(self.systems) == len(other.systems) == 2:
            return self.systems[0] == other.systems[0] and len(kinds) < 2
        return (not self.systems or not other.systems or bool({*self.systems} & {*other.systems})) and len(kinds) < 2


class NamedPatient(NamedTuple):
    id: str | None
    fault: Notice | None = None
    """Why there is no id."""

    def lacking(self, lead: str) -> Notice:
        assert self.fault
        return notice(self.fault.code, "{lead}: {fault}", lead=lead, fault=self.fault)


class Patients:
    """Names the patients of one file. It sees every PID first, since a number may turn out to belong to two."""

    def __init__(self, segments: Iterable[Segment], collector: Collector) -> None:
        """`segments` are its PIDs and MRGs."""
        self._collector = collector
        holders: defaultdict[str, set[Number]] = defaultdict(set)
        # One segment alone can clash with no other.
        first_two = list(islice(segments := iter(segments), 2))
        for segment in chain(first_two, segments) if len(first_two) > 1 else ():
            if isinstance(chosen := self._choose(segment), Number):
                holders[chosen.value].add(chosen)
        self._shared = {
            value: sorted(own, key=lambda number: (-len(number.systems), not number.type, number))
            for value, own in holders.items()
            if any(not one.is_that_of(other) for one in own for other in own)
        }

    def name(self, segment: Segment | None, stated: int = 0, pv1: Segment | None = None) -> NamedPatient:
        """Of a PID or an MRG, which was sent at `stated`. With a `pv1`, a bed may stand in for the patient."""
        chosen = self._choose(segment) if segment else _NO_PID
        if isinstance(chosen, Notice):
            place = place_of(pv1) if not (segment and _numbers(segment)) else Place()
            if place.key and self._collector.options.is_live:
                return NamedPatient(place.as_patient)
            if place.key:
                chosen = notice(chosen.code, "{fault}; only a live ward knows who is in its bed", fault=chosen)
            return NamedPatient(None, chosen)
        assert segment
        patient_id, names = chosen.value, chosen.identifiers
        if namesakes := self._shared.get(chosen.value):
            self._collector.warn(_KEPT_APART)
            alike = [other for other in namesakes if other.is_that_of(chosen)]
            fullest = alike[0] if all(alike[0].is_that_of(other) for other in alike) else chosen
            patient_id = fullest.id_apart
        self._collector.describe(patient_id, _person(segment, names, stated, chosen.id_apart))
        return NamedPatient(patient_id)

    def changes_another_number(self, pid: Segment, mrg: Segment) -> bool:
        """Whether MRG is of a kind of number that PID lists, but that the patient does not go by."""
        own, old = self._choose(pid), self._choose(mrg)
        if isinstance(own, Notice) or isinstance(old, Notice) or old.type in ("", own.type, *RECORD_NUMBERS):
            return False
        return any(_number(field).type == old.type for field in _numbers(pid))

    def _choose(self, segment: Segment) -> Number | Notice:
        choices = self._collector.options.choices
        kind, authority = choices.patient_id_type, choices.patient_id_authority
        listed = [
            _number(field, authority)
            for field in _numbers(segment)
            if (not kind or field.text(5).casefold() == kind.casefold())
            and (not authority or authority.casefold() in (field.text(4, part).casefold() for part in (None, 1, 2)))
        ]
        wanted = f" of type {quoted(kind)}" if kind else ""
        wanted += f" from {quoted(authority)}" if authority else ""
        if not listed:
            if segment.name != "PID":
                return notice("skipped_patient", "MRG-1 has no identifier{wanted}", wanted=wanted)
            return notice("skipped_no_patient", "PID-3 has no identifier{wanted}", wanted=wanted)
        listed = [number for number in listed if number.type in RECORD_NUMBERS] or listed
        if len({number.value for number in listed}) > 1:
            if wanted:
                return notice(
                    "skipped_patient",
                    "PID-3 has several identifiers{wanted}; "
                    "{option:patient_id_type} and {option:patient_id_authority} must single one out",
                    wanted=wanted,
                )
            self._collector.warn(_FIRST_WAS_USED)
        if len(listed[0].value) > MAX_NAME_LENGTH:
            return notice(
                "skipped_patient", "the identifier in PID-3 has more than {limit} characters", limit=MAX_NAME_LENGTH
            )
        if not listed[0].value.isprintable():
            return notice("skipped_patient", "the identifier in PID-3 has a control character")
        return listed[0]


def place_of(pv1: Segment | None) -> Place:
    return Place(*(plain(pv1.text(3, part, 1)) for part in range(1, 5))) if pv1 else Place()


def names_in(segment: Segment) -> set[str]:
    """Each number in a PID or an MRG, as `system|value` if it has a system."""
    fields = _numbers(segment) if segment.name in ("PID", "MRG") else []
    return {plain(str(identifier)) for field in fields for identifier in _number(field).identifiers}


def _numbers(segment: Segment) -> list[Field]:
    """Older systems put the number that is merged away in MRG-4."""
    places = (3,) if segment.name == "PID" else (1, 4)
    return next(filter(None, ([field for field in segment.repetitions(at) if field.text()] for at in places)), [])


def _number(field: Field, authority: str | None = None) -> Number:
    name, universal = plain(field.text(4, 1)), plain(field.text(4, 2))
    systems = tuple(dict.fromkeys(system_of_authority(text) for text in (universal, name) if text))
    return Number(field.text(), authority or plain(field.text(4)), plain(field.text(5)).upper(), systems)


def _person(segment: Segment, names: list[Identifier], stated: int, id_apart: str) -> Person:
    if segment.name != "PID":
        return Person(names, id_apart=id_apart)
    fields = [field for field in _numbers(segment)[:_MOST_OTHERS] if field.text() != names[0].value]
    listed = (one for field in fields for one in _number(field).identifiers)
    others = [one for one in listed if one.is_worth_keeping and one.value == plain(one.value)]
    birth_date = None
    with suppress(ValueError):
        birth_date = (
            date.fromisoformat(written) if len(written := segment.text(7)[:8]) == 8 and written.isdigit() else None
        )
    name = plain(", ".join(filter(None, (segment.text(5, 1, 1), segment.text(5, 2)))))
    return Person(
        names, others, birth_date, _SEXES.get(segment.text(8).upper()), name or None, stated, id_apart=id_apart
    )
