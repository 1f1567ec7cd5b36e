"""Who a FHIR patient is, and which records are one person."""

from contextlib import suppress
from datetime import date, datetime

from siglasso.clinical.codes import Meaning
from siglasso.formats.collector import Collector
from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import Element, UnusableError, child, children, codings, items, text
from siglasso.formats.fhir.moments import updated_at
from siglasso.formats.fhir.references import Index, id_of
from siglasso.formats.identifiers import Identifier, system_of_server
from siglasso.formats.people import Merge, Person, age_on, is_usable_id, printable
from siglasso.notices import notice

_SEXES = {"female": 0.0, "male": 1.0}
_MOST_OTHERS = 10


def read_patient(entry: BundleEntry, index: Index, collector: Collector) -> None:
    """Give the collector what a Patient says of who they are, and a merge for each link that replaces a record.

    One with neither an id nor an identifier is passed over. A fault is recorded only when reading for a live ward.
    """
    if not (patient_id := id_of(entry)):
        return
    try:
        resource = entry.resource
        person = _person(index.unique(patient_id), index)
        person.others = [identifier for identifier in _identifiers(resource) if identifier.is_worth_keeping][
            :_MOST_OTHERS
        ]
        person.birth_date = _birth_date(text(resource, "birthDate"))
        person.sex = _SEXES.get(text(resource, "gender").lower())
        person.name = _name(resource)
        person.stated = updated_at(entry) or 0
        person.is_described = True
        collector.describe(patient_id, person)
        for link in children(resource, "link"):
            if (link_type := text(link, "type")) in ("replaced-by", "replaces"):
                other = describe_subject(index.patient_at(child(link, "other"), entry), index, collector)
                if other != patient_id:
                    is_retired = link_type == "replaced-by"
                    collector.merges.append(Merge(patient_id, other) if is_retired else Merge(other, patient_id))
    except UnusableError as fault:
        if collector.options.is_live:  # Otherwise only its readings matter, and each of those says so.
            collector.skip(entry.where, fault.reason)


def describe_subject(patient_id: str, index: Index, collector: Collector) -> str:
    """Make sure that the collector knows of a patient whom a resource refers to, and return their id.

    It raises `UnusableError` for an id that is too long or has a control character.
    """
    if patient_id not in collector.people:
        collector.describe(patient_id, _person(patient_id, index))
    return patient_id


def add_age_and_sex(
    patients: list[BundleEntry], patient_id: str, start: datetime, observed: list[str], collector: Collector
) -> None:
    """Add readings of age and sex at `start`, from a patient's Patient resources, unless those were `observed`.

    `observed` are the channels that the patient has already. A birth date or gender that cannot be used, or on which
    the resources disagree, is recorded as skipped.
    """
    for channel, name in (("age", "birthDate"), ("sex", "gender")):
        stated = {written for patient in patients if (written := text(patient.resource, name))}
        if not stated or channel in observed:
            continue
        where, written = f"{patients[0].where}.{name}", stated.pop()
        if channel == "sex":
            value = _SEXES.get(written.lower())
        else:
            birth_date = _birth_date(written)
            value = age_on(birth_date, start.date()) if birth_date else None
        if stated:
            collector.skip(
                where, notice("skipped_other", "the file gives the patient more than one {element}", element=name)
            )
        elif value is None:
            expected = "a whole date" if channel == "age" else "male or female"
            collector.skip(
                where, notice("skipped_other", "{element} is not {expected}", element=name, expected=expected)
            )
        else:
            collector.add(where, patient_id, start, Meaning(channel, "years" if channel == "age" else None), value)


def _person(patient_id: str, index: Index) -> Person:
    """A person of whom only the id is known. It is an identifier's token, or else the id that a server gave them.

    It raises `UnusableError` for an id that is too long or has a control character.
    """
    if not is_usable_id(patient_id):
        raise UnusableError("its patient's id is too long, or has a control character")
    identifier = Identifier.parse(patient_id)
    if identifier.value == patient_id:
        identifier = Identifier(printable(system_of_server(index.server_of(patient_id))), patient_id)
    return Person([identifier])


def _identifiers(resource: Element) -> list[Identifier]:
    """A Patient's identifiers with their types, except those that are marked as old or could not be stored."""
    identifiers = []
    for element in children(resource, "identifier"):
        system, value = text(element, "system"), text(element, "value")
        if text(element, "use") != "old" and is_usable_id(system) and is_usable_id(value):
            identifier_type = next((printable(coding.code) for coding in codings(element, "type")), "")
            identifiers.append(Identifier(system, value, identifier_type))
    return identifiers


def _birth_date(written: str) -> date | None:
    """The date that is written; None unless it is a whole and valid one."""
    with suppress(ValueError):
        return date.fromisoformat(written)
    return None


def _name(resource: Element) -> str | None:
    """A Patient's official or usual name, or else their first, as "family, given"; None if they have none."""
    names = sorted(children(resource, "name"), key=lambda name: text(name, "use") not in ("official", "usual"))
    if not names:
        return None
    given = " ".join(text({"": part}, "") for part in items(names[0], "given"))
    return printable(", ".join(filter(None, (text(names[0], "family"), given))) or text(names[0], "text")) or None
