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
from siglasso.formats.people import MAX_NAME_LENGTH, Person, Place, printable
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


class PatientNumber(NamedTuple):
    """One identifier as PID-3 or MRG-1 lists it, whose assigning authority may be named in two ways."""

    value: str
    authority: str
    type: str
    systems: tuple[str, ...]
    """The authority's universal id and its name, in that order, as far as they are given."""

    @property
    def identifiers(self) -> list[Identifier]:
        """This number as an identifier under each of its systems, or under none if it has none."""
        return [Identifier(system, self.value, self.type) for system in self.systems or ("",)]

    @property
    def id_apart(self) -> str:
        """The id `value^^^authority^type`, which its patient gets if the same number is also someone else's."""
        return Identifier("", self.value, self.type).id_apart(self.authority)

    def may_be(self, other: "PatientNumber") -> bool:
        """Whether two numbers of the same value may be one identifier. What one of them leaves out is no difference."""
        if len({series_of(self.type), series_of(other.type)} - {""}) > 1:
            return False
        if len(self.systems) == len(other.systems) == 2:
            return self.systems[0] == other.systems[0]
        return not self.systems or not other.systems or bool({*self.systems} & {*other.systems})


class NamedPatient(NamedTuple):
    """The id of the patient whom a segment names, or else the reason why it names none."""

    id: str | None
    fault: Notice | None = None
    """Why there is no id."""

    def fault_after(self, lead: str) -> Notice:
        """The reason why there is no id, after the words `lead`, which say what lacks a patient."""
        assert self.fault
        return notice(self.fault.code, "{lead}: {fault}", lead=lead, fault=self.fault)


class PatientFinder:
    """Works out the id of each patient in one file. It sees every PID first, since a number may belong to two."""

    def __init__(self, segments: Iterable[Segment], collector: Collector) -> None:
        """Find the numbers that several patients share among `segments`, which are the file's PIDs and MRGs."""
        self._collector = collector
        holders: defaultdict[str, set[PatientNumber]] = defaultdict(set)
        # One segment alone can clash with no other.
        first_two = list(islice(segments := iter(segments), 2))
        if len(first_two) > 1:
            for segment in chain(first_two, segments):
                if isinstance(chosen := self._choose(segment), PatientNumber):
                    holders[chosen.value].add(chosen)
        self._namesakes = {
            value: sorted(numbers, key=lambda number: (-len(number.systems), not number.type, number))
            for value, numbers in holders.items()
            if any(not number.may_be(other) for number in numbers for other in numbers)
        }

    def identify(self, segment: Segment | None, stated: int = 0, pv1: Segment | None = None) -> NamedPatient:
        """The patient whom a PID or an MRG names, or the reason why it names none.

        The id is their number, or `number^^^authority^type` if another patient in the file has it too. What the segment
        says of them goes to the collector, as of `stated` in microseconds since 1970. With a `pv1`, on a live ward, a
        bed may stand in for a patient who has no number.
        """
        chosen = self._choose(segment) if segment else _NO_PID
        if isinstance(chosen, Notice):
            place = Place() if segment and _number_fields(segment) else place_of(pv1)
            if place.key and self._collector.options.is_live:
                return NamedPatient(place.as_patient)
            if place.key:
                chosen = notice(chosen.code, "{fault}; only a live ward knows who is in its bed", fault=chosen)
            return NamedPatient(None, chosen)
        assert segment
        patient_id, names = chosen.value, chosen.identifiers
        if namesakes := self._namesakes.get(chosen.value):
            self._collector.warn(_KEPT_APART)
            alike = [other for other in namesakes if other.may_be(chosen)]
            fullest = alike[0] if all(alike[0].may_be(other) for other in alike) else chosen
            patient_id = fullest.id_apart
        self._collector.describe(patient_id, _person(segment, names, stated, chosen.id_apart))
        return NamedPatient(patient_id)

    def merges_secondary_identifier(self, pid: Segment, mrg: Segment) -> bool:
        """Whether MRG's type of identifier is in PID, but is not the patient id's. Never for MR, MRN or none."""
        current, old = self._choose(pid), self._choose(mrg)
        if isinstance(current, Notice) or isinstance(old, Notice) or old.type in ("", current.type, *RECORD_NUMBERS):
            return False
        return any(_read_number(field).type == old.type for field in _number_fields(pid))

    def _choose(self, segment: Segment) -> PatientNumber | Notice:
        """The number in a PID or an MRG that the patient goes by, or the reason why there is none.

        The options `patient_id_type` and `patient_id_authority` narrow the list, and then a record number is preferred.
        Several that are left are a fault if either option is set; otherwise the first is used, with a warning.
        """
        choices = self._collector.options.choices
        wanted_type, authority = choices.patient_id_type, choices.patient_id_authority
        listed = [
            _read_number(field, authority)
            for field in _number_fields(segment)
            if (not wanted_type or field.text(5).casefold() == wanted_type.casefold())
            and (not authority or authority.casefold() in (field.text(4, part).casefold() for part in (None, 1, 2)))
        ]
        wanted = f" of type {quoted(wanted_type)}" if wanted_type else ""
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
    """The ward, room, bed and facility in PV1-3."""
    return Place(*(printable(pv1.text(3, part, 1)) for part in range(1, 5))) if pv1 else Place()


def tokens_in(segment: Segment) -> set[str]:
    """Each number in a PID or an MRG, as `system|value` if it has a system. Any other segment has none."""
    fields = _number_fields(segment) if segment.name in ("PID", "MRG") else []
    return {printable(str(identifier)) for field in fields for identifier in _read_number(field).identifiers}


def _number_fields(segment: Segment) -> list[Field]:
    """The repetitions that hold a number in PID-3, or in MRG-1. Older systems use MRG-4 in place of that."""
    places = (3,) if segment.name == "PID" else (1, 4)
    return next(filter(None, ([field for field in segment.repetitions(at) if field.text()] for at in places)), [])


def _read_number(field: Field, authority: str | None = None) -> PatientNumber:
    """Read one repetition of PID-3 or MRG-1. `authority` is the spelling that a reading option gave, if any."""
    name, universal = printable(field.text(4, 1)), printable(field.text(4, 2))
    systems = tuple(dict.fromkeys(system_of_authority(text) for text in (universal, name) if text))
    return PatientNumber(field.text(), authority or printable(field.text(4)), printable(field.text(5)).upper(), systems)


def _person(segment: Segment, names: list[Identifier], stated: int, id_apart: str) -> Person:
    """What a PID says of the patient who goes by `names`. An MRG says nothing more than those."""
    if segment.name != "PID":
        return Person(names, id_apart=id_apart)
    fields = [field for field in _number_fields(segment)[:_MOST_OTHERS] if field.text() != names[0].value]
    listed = (identifier for field in fields for identifier in _read_number(field).identifiers)
    others = [
        identifier
        for identifier in listed
        if identifier.is_worth_keeping and identifier.value == printable(identifier.value)
    ]
    sex = _SEXES.get(segment.text(8).upper())
    name = printable(", ".join(filter(None, (segment.text(5, 1, 1), segment.text(5, 2)))))
    return Person(names, others, _birth_date(segment), sex, name or None, stated, id_apart=id_apart)


def _birth_date(pid: Segment) -> date | None:
    """The date in PID-7, if it is a whole and valid one."""
    written = pid.text(7)[:8]
    if len(written) == 8 and written.isdigit():
        with suppress(ValueError):
            return date.fromisoformat(written)
    return None
