"""Reads red cells that were given, from a Procedure or a MedicationAdministration."""

from datetime import datetime
from typing import NamedTuple

from siglasso.clinical.blood_products import (
    NO_PARTIAL_VOLUME,
    RED_CELLS,
    Amount,
    amount_per_bag,
    bag_number,
    identify_product,
    is_any_transfusion,
    product_descriptions,
)
from siglasso.clinical.codes import Coding, Meaning
from siglasso.formats.amendments.sources import NO_SOURCE, ResultSource
from siglasso.formats.amendments.statements import Stated
from siglasso.formats.collector import Collector, fit_source
from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import (
    Element,
    UnusableError,
    child,
    children,
    choice,
    codes_or_text,
    identifiers_in,
    is_later_version,
    modifier_doubt,
    text,
)
from siglasso.formats.fhir.moments import issued_at, observed_at
from siglasso.formats.fhir.patients import describe_subject
from siglasso.formats.fhir.quantities import read_quantity
from siglasso.formats.fhir.references import PRODUCT_RESOURCES, Index
from siglasso.notices import notice
from siglasso.notices.reasons import NO_TIME, NOT_RED_CELLS, WITHDRAWN
from siglasso.quoting import quoted

TRANSFUSION_RESOURCES = ("Procedure", "MedicationAdministration")

_MAX_BAGS = 100
_NOT_GIVEN = {
    "preparation": "the transfusion has not started",
    "in-progress": "the transfusion is still running",
    "on-hold": "the transfusion is on hold",
    "not-done": "it was not given",
}


class _Product(NamedTuple):
    """A product that a transfusion refers to: its codes, the numbers that may be its bag's, and its division."""

    codings: list[Coding]
    numbers: list[str]
    division: str = ""


def read_transfusion(entry: BundleEntry, index: Index, collector: Collector) -> None:
    """Give the collector a statement for each bag of red cells in a record, or the reason why it has none.

    The bags share the dose equally, and each counts as one unit if no dose is stated.
    """
    resource, where = entry.resource, entry.where
    try:
        red_cells = _red_cells(entry, index, collector)
        if red_cells is None:
            return
        status, patient_id = _status(resource), index.patient_id(entry)
        if patient_id is None:
            raise UnusableError(notice("skipped_patient", "it has no subject"))
        describe_subject(patient_id, index, collector)
    except UnusableError as fault:
        collector.skip(where, fault.reason)
        return
    meaning, sources = red_cells
    time, per_bag, reason = None, None, None
    try:
        time = _time(entry, index, collector)
        dose = _dose(resource, meaning, collector)
        per_bag = amount_per_bag(dose, len(sources)) if dose or status != "withdrawn" else None
    except UnusableError as fault:
        if status != "withdrawn":
            reason = fault.reason
        elif time is None:
            reason = WITHDRAWN
    for source in sources:
        collector.add(
            where,
            patient_id,
            time,
            meaning,
            per_bag.value if per_bag else None,
            per_bag.unit if per_bag else None,
            status=status,
            issued=issued_at(entry, []),
            source=fit_source(source),
            code=entry.kind,
            reason=reason,
        )


def _red_cells(entry: BundleEntry, index: Index, collector: Collector) -> tuple[Meaning, list[ResultSource]] | None:
    """The meaning of a record of red cells, and a source for each bag. Another product raises `UnusableError`.

    It is None if the code is not known, which the collector has then recorded.
    """
    resource, codes = entry.resource, collector.options.codes
    is_procedure = entry.kind == "Procedure"
    record_codings = codes_or_text(resource, "code" if is_procedure else "medicationCodeableConcept")
    used_codings = codes_or_text(resource, "usedCode")
    meaning = identify_product(record_codings, codes)
    # A crossmatch uses a bag too, so the product decides only in a procedure that is known to be a transfusion.
    if is_procedure and meaning is None and not is_any_transfusion(record_codings):
        if collector.identify(entry.where, product_descriptions(record_codings)):
            raise UnusableError(NOT_RED_CELLS)
        return None
    products = _products(entry, "usedReference" if is_procedure else "medicationReference", index)
    if not is_procedure and not record_codings and not any(product.codings for product in products):
        raise UnusableError(notice("skipped_code", "its medication has no code, or is not in the file"))
    assumed = meaning or identify_product(used_codings, codes)
    if meaning is None or meaning.channel == RED_CELLS.channel:
        # A product with a code that is not known is red cells only if the record's own code says so.
        product_meanings = [
            identify_product(product.codings, codes) or (meaning if product.codings else assumed)
            for product in products
        ]
        bags = [
            (product, kind)
            for product, kind in zip(products, product_meanings, strict=True)
            if kind and _is_red_cells(kind)
        ]
        if bags:
            sources = [
                ResultSource.of_bag(bag_number(product.numbers, [*product.codings, *record_codings], product.division))
                for product, _ in bags
            ]
            return bags[0][1], _distinct_sources(sources, entry)
        assumed = next(filter(None, product_meanings), assumed)
    if assumed is None:
        unknown = [*used_codings, *(coding for product in products for coding in product.codings)] or record_codings
        if collector.identify(entry.where, product_descriptions(unknown)) is None:
            return None
    if assumed is None or not _is_red_cells(assumed):
        raise UnusableError(NOT_RED_CELLS)
    labelled = [
        identifier
        for identifier in children(resource, "identifier")
        if "isbt128.org" in text(identifier, "system").lower()
    ]
    number = bag_number([text(identifier, "value") for identifier in labelled], [*record_codings, *used_codings])
    return assumed, [ResultSource.of_bag(number) or _source(entry)]


def _is_red_cells(meaning: Meaning) -> bool:
    return meaning.channel == RED_CELLS.channel


def _distinct_sources(sources: list[ResultSource], entry: BundleEntry) -> list[ResultSource]:
    """The bags' sources with none repeated. A bag with no number is named by its place in the record."""
    of_record = _source(entry)
    named = [source or (of_record.part(str(at)) if at else of_record) for at, source in enumerate(sources)]
    return [source for at, source in enumerate(named) if not source or source not in named[:at]]


def _products(entry: BundleEntry, name: str, index: Index) -> list[_Product]:
    """The blood products or medications that the references under this name point at.

    References to anything else, such as a pump, are passed over. Over `_MAX_BAGS` references raise `UnusableError`.
    """
    references = children(entry.resource, name)
    if len(references) > _MAX_BAGS:
        raise UnusableError(notice("skipped_other", "it refers to over {limit} products", limit=_MAX_BAGS))
    products = []
    for reference in references:
        address = text(reference, "reference")
        contained = [inner for inner in children(entry.resource, "contained") if f"#{text(inner, 'id')}" == address]
        target = next(iter(contained or [resolved.resource for resolved in index.resolve(reference, entry)]), {})
        kind = text(target, "resourceType") or text(reference, "type") or address.rpartition("/")[0].split("/")[-1]
        if kind and kind not in PRODUCT_RESOURCES:
            continue  # Such as the pump.
        labels = [
            *children(target, "identifier"),
            child(target, "biologicalSourceEvent"),
            child(reference, "identifier"),
        ]
        numbers = [*(text(label, "value") for label in labels), text(child(target, "batch"), "lotNumber")]
        if kind == "Medication":  # Its identifier is the formulary's, which every bag of the product shares.
            numbers = numbers[-1:]
        product = _Product(
            codes_or_text(target, "productCode") or codes_or_text(target, "code"), numbers, text(target, "division")
        )
        if kind or bag_number(numbers, []):
            products.append(product)
    return products


def _status(resource: Element) -> Stated:
    """What a record's status states of a transfusion. Raise `UnusableError` unless it was given or is withdrawn.

    Completed and stopped are final, or revised in a later version. Entered-in-error withdraws it, as does not-done in a
    later version. Test data, an unreliable record and an unknown modifier raise too.
    """
    written, meta = text(resource, "status").lower(), child(resource, "meta")
    if any(text(label, "code") in ("HTEST", "UNRELIABLE") for label in children(meta, "security")):
        raise UnusableError("it is labelled as test data or as unreliable")
    if doubt := modifier_doubt(resource):
        raise UnusableError(doubt)
    # An earlier version may have said that it was given.
    if written == "entered-in-error" or (written == "not-done" and is_later_version(resource)):
        return "withdrawn"
    if written in _NOT_GIVEN:
        raise UnusableError(_NOT_GIVEN[written])
    if written not in ("completed", "stopped"):
        raise UnusableError(
            notice("skipped_other", "its status, {status}, does not say that it was given", status=quoted(written))
        )
    return "revised" if is_later_version(resource) else "final"


def _time(entry: BundleEntry, index: Index, collector: Collector) -> datetime:
    """When a transfusion counts: its dateTime, or the end of its period of at most six hours.

    It raises `UnusableError` if it has no such time.
    """
    stem = "performed" if entry.kind == "Procedure" else "effective"
    name = choice(entry.resource, stem)
    if name is None or name.removeprefix(stem) not in ("DateTime", "Period"):
        raise UnusableError(NO_TIME)
    timed = entry._replace(resource={f"effective{name.removeprefix(stem)}": entry.resource[name]})
    return observed_at(timed, [], index, collector, is_amount=True)


def _dose(resource: Element, meaning: Meaning, collector: Collector) -> Amount | None:
    """The amount that was given, as it was sent; None if it is not stated.

    It raises `UnusableError` if the dose is 0, a bound or unreadable, or if a stopped transfusion states none.
    """
    dose = child(resource, "dosage").get("dose")
    if dose is None:
        if text(resource, "status").lower() == "stopped":
            raise UnusableError(NO_PARTIAL_VOLUME)
        return None
    number, unit, bound = read_quantity({"valueQuantity": dose}, meaning, collector)
    if bound:
        raise UnusableError(notice("skipped_value", "its dose is a bound, not one number"))
    if not number:
        raise UnusableError(notice("skipped_value", "its amount is 0"))
    return Amount(number, unit)


def _source(entry: BundleEntry) -> ResultSource:
    """The name by which an amendment finds this record: its id, or else its first identifier, or else empty.

    A contained one goes by its identifier, or else by its container's source followed by its own id.
    """
    resource_id = text(entry.resource, "id")
    if resource_id and entry.container is None:
        return ResultSource.of_resource(entry.kind, resource_id)
    if listed := identifiers_in(entry.resource):
        return ResultSource.of_identifier(listed[0])
    return _source(entry.container).part(resource_id) if entry.container else NO_SOURCE
