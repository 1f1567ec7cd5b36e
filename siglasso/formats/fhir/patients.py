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
from siglasso.formats.people import Merge, Person, age_on, is_fit, plain
from siglasso.notices import notice

_SEXES = {"female": 0.0, "male": 1.0}
_MOST_OTHERS = 10


def read_patient(entry: BundleEntry, index: Index, collector: Collector) -> None:
    if not (patient_id := id_of(entry)):
        return
    try:
        person, resource = _person(index.unique(patient_id), index), entry.resource
        person.others = [one for one in _identifiers(resource) if one.is_worth_keeping][:_MOST_OTHERS]
        person.birth_date, person.sex = (
            _birth_date(text(resource, "birthDate")),
            _SEXES.get(text(resource, "gender").lower()),
        )
        person.name, person.stated = _name(resource), updated_at(entry) or 0
        person.is_described = True
        collector.describe(patient_id, person)
        for link in children(resource, "link"):
            if (kind := text(link, "type")) in ("replaced-by", "replaces"):
                other = describe_subject(index.patient_at(child(link, "other"), entry), index, collector)
                pair = (patient_id, other) if kind == "replaced-by" else (other, patient_id)
                collector.merges += [Merge(*pair)] * (other != patient_id)
    except UnusableError as fault:
        if collector.options.is_live:  # Otherwise only its readings matter, and each of those says so.
            collector.skip(entry.where, fault.reason)


def describe_subject(patient_id: str, index: Index, collector: Collector) -> str:
    if patient_id not in collector.people:
        collector.describe(patient_id, _person(patient_id, index))
    return patient_id


def add_age_and_sex(
    patients: list[BundleEntry], patient_id: str, start: datetime, observed: list[str], collector: Collector
) -> None:
    for channel, name in (("age", "birthDate"), ("sex", "gender")):
        stated = {written for patient in patients if (written := text(patient.resource, name))}
        if not stated or channel in observed:
            continue
        where, written = f"{patients[0].where}.{name}", stated.pop()
        birth_date = _birth_date(written)
        value = (
            _SEXES.get(written.lower())
            if channel == "sex"
            else age_on(birth_date, start.date())
            if birth_date
            else None
        )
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
    if not is_fit(patient_id):
        raise UnusableError("its patient's id is too long, or has a control character")
    identifier = Identifier.parse(patient_id)
    if identifier.value == patient_id:
        identifier = Identifier(plain(system_of_server(index.server_of(patient_id))), patient_id)
    return Person([identifier])


def _identifiers(resource: Element) -> list[Identifier]:
    listed = (one for one in children(resource, "identifier") if text(one, "use") != "old")
    found = (
        Identifier(text(one, "system"), text(one, "value"), next((plain(c.code) for c in codings(one, "type")), ""))
        for one in listed
    )
    return [one for one in found if is_fit(one.system) and is_fit(one.value)]


def _birth_date(written: str) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(written)
    return None


def _name(resource: Element) -> str | None:
    names = sorted(children(resource, "name"), key=lambda name: text(name, "use") not in ("official", "usual"))
    if not names:
        return None
    given = " ".join(text({"": part}, "") for part in items(names[0], "given"))
    return plain(", ".join(filter(None, (text(names[0], "family"), given))) or text(names[0], "text")) or None
