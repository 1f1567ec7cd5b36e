"""The way in for FHIR: gives each resource of a file to the reader for its type."""

from collections.abc import Iterator, Sequence

from siglasso.errors import RefusalError
from siglasso.formats.bytes.archives import Member
from siglasso.formats.collector import Collector, starts_of
from siglasso.formats.fhir.documents import BundleEntry, Document
from siglasso.formats.fhir.elements import children, text
from siglasso.formats.fhir.encounters import read_encounter
from siglasso.formats.fhir.observations import read_observation
from siglasso.formats.fhir.patients import add_age_and_sex, read_patient
from siglasso.formats.fhir.references import Index
from siglasso.formats.fhir.transfusions import TRANSFUSION_RESOURCES, read_transfusion
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import Readings
from siglasso.notices import notice
from siglasso.quoting import quoted


def read_fhir(content: bytes, options: ReaderOptions) -> Readings:
    """Read and screen the readings, people and movements in one file of FHIR JSON or NDJSON.

    Encounters are read only if `options.is_live`. A Patient's birth date and gender become readings of age and sex.
    """
    return read_fhir_files([Member("", content)], options)


def read_fhir_files(files: Sequence[Member], options: ReaderOptions) -> Readings:
    """Read and screen several FHIR files as one, so that a reference in one may point into another.

    Encounters are read only if `options.is_live`. A Patient's birth date and gender become readings of age and sex at
    their first reading. A file that was sent by itself has no name.
    """
    documents = [_opened(file, options) for file in files]
    index = Index(_entries(documents))
    collector = Collector(options)
    has_readings = False
    for entry in _entries(documents):
        if entry.fault:
            collector.skip(entry.where, entry.fault)
        elif entry.kind == "Observation":
            has_readings = True
            read_observation(entry, index, collector)
        elif entry.kind in TRANSFUSION_RESOURCES:
            has_readings = True
            read_transfusion(entry, index, collector)
        elif entry.kind == "Patient":
            read_patient(entry, index, collector)
        elif entry.kind == "Encounter" and options.is_live:
            read_encounter(entry, index, collector)
        elif entry.kind == "Bundle" and any(
            text(link, "relation") == "next" for link in children(entry.resource, "link")
        ):
            collector.warn(
                notice("may_be_incomplete", "A Bundle links to a next page, which was not fetched. Send every page.")
            )
    if not has_readings and not (options.is_live and collector.people):
        collector.warn(notice("no_readings", "The file has no Observation, and no other resource holds readings."))
    if index.missing_results:
        collector.warn(
            notice(
                "may_be_incomplete",
                "Results that a DiagnosticReport lists are not in the file: {count:,}.",
                count=index.missing_results,
            )
        )
    readings = collector.readings()
    if not index.patients:
        return readings
    # Screened first, so that a reading that was left out cannot set the start of a patient's record.
    for patient_id, start, channels in starts_of(readings):
        add_age_and_sex(index.patients.get(patient_id, []), patient_id, start, channels, collector)
    return collector.readings()


def _opened(file: Member, options: ReaderOptions) -> Document:
    """A file as a document. If it is refused, the refusal starts with the file's name, if it has one."""
    try:
        return Document(file.content, options.choices.encoding, f"{quoted(file.name)}, " if file.name else "")
    except RefusalError as error:
        if not file.name:
            raise
        raise type(error)(notice(error.code, "{file}: {cause}", file=quoted(file.name), cause=error.notice)) from None


def _entries(documents: Sequence[Document]) -> Iterator[BundleEntry]:
    """The resources of all the documents, in order."""
    return (entry for document in documents for entry in document.entries())
