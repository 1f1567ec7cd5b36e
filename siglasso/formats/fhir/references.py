"""What a reference points at within one file, and which patient a subject is."""

import re
from collections import defaultdict
from collections.abc import Iterable
from urllib.parse import unquote

from siglasso.formats.fhir.documents import BundleEntry
from siglasso.formats.fhir.elements import Element, UnusableError, child, children, identifiers, text
from siglasso.formats.times import parse_timestamp
from siglasso.notices import notice

_RESTFUL = re.compile(r"(?:(https?://[^?#]+?)/|/)?([A-Z][A-Za-z]+)/([^/?#|]+)(?:/_history/[^/]+)?")
_CONDITIONAL = re.compile(r"Patient\?identifier=([^|&,]+\|[^&,]+)")
PRODUCT_RESOURCES = ("BiologicallyDerivedProduct", "Medication")
"""What a transfusion refers to for its product and bag."""
_KEPT_WHOLE = ("Patient", "Specimen", "Encounter", "Location", *PRODUCT_RESOURCES)
_UUID = "urn:uuid:"
_NOT_A_PATIENT = "its subject is not a Patient"
MAX_NAMESAKES = 100
"""The most resources under one reference. Past this a file is senseless, and would take quadratic time."""

_ByAddress = dict[str, dict[str, list[BundleEntry]]]
"""Entries by address, and then by the place of their Bundle, with * for the whole file."""


class Index:
    """Looks up references within one file: an Observation's patient, specimen, report and panel.

    It is built from all of the file's resources before any is read.
    """

    def __init__(self, entries: Iterable[BundleEntry]) -> None:
        self.patients: defaultdict[str, list[BundleEntry]] = defaultdict(list)
        self._targets: _ByAddress = {}
        self._reports: _ByAddress = {}
        self._panels: _ByAddress = {}
        self._patient_ids_by_token: defaultdict[str, set[str]] = defaultdict(set)
        self._origins: defaultdict[str, set[str]] = defaultdict(set)
        self._birth_dates: defaultdict[str, set[str]] = defaultdict(set)
        self._latest_update: dict[str, int] = {}
        observation_addresses: set[str] = set()
        for entry in entries:
            self._note_subject(entry)
            if entry.kind == "Observation":
                observation_addresses.update(_addresses(entry))
                for address in {
                    _address(text(member, "reference"), entry) for member in children(entry.resource, "hasMember")
                }:
                    _add_to(self._panels, address, entry)
                if updated := _updated(entry):
                    self._latest_update[_version_key(entry)] = max(
                        updated, self._latest_update.get(_version_key(entry), 0)
                    )
            elif entry.kind == "DiagnosticReport":
                for address in {
                    _address(text(result, "reference"), entry) for result in children(entry.resource, "result")
                }:
                    _add_to(self._reports, address, entry)
            else:
                self._note_target(entry)
        self.missing_results = len(self._reports.keys() - observation_addresses)
        """How many of the results that reports list are not in the file."""

    def resolve(self, reference: Element, origin: BundleEntry) -> list[BundleEntry]:
        """The resources that a reference in `origin` points at. Observations and reports are not among them.

        Those in the same Bundle win over the rest of the file. Any whose type is not in `_KEPT_WHOLE` has only its
        type.
        """
        return _nearest(self._targets, _address(text(reference, "reference"), origin), origin)

    def reports(self, observation: BundleEntry) -> list[BundleEntry]:
        """The DiagnosticReports that list this Observation as a result."""
        return [
            report for address in _addresses(observation) for report in _nearest(self._reports, address, observation)
        ]

    def panels(self, observation: BundleEntry) -> list[BundleEntry]:
        """The Observations that list this one as a member."""
        return [panel for address in _addresses(observation) for panel in _nearest(self._panels, address, observation)]

    def server_of(self, patient_id: str) -> str:
        """The base address under which the file has this patient; empty if it has none."""
        return next((origin for origin in self._origins.get(patient_id, ()) if origin.startswith("http")), "")

    def is_superseded(self, observation: BundleEntry) -> bool:
        """Whether the file has a later version of this Observation.

        That is one of the same server, id and subject with a later `meta.lastUpdated`. Both need a `meta.versionId`.
        """
        updated = _updated(observation)
        return updated is not None and updated < self._latest_update[_version_key(observation)]

    def patient_id(self, entry: BundleEntry) -> str | None:
        """The id of the patient who is a resource's subject; None if it has no subject.

        It raises `UnusableError` if the subject is not clearly one Patient.
        """
        if entry.resource.get("subject") is None:
            return None
        return self.patient_at(child(entry.resource, "subject"), entry)

    def patient_at(self, reference: Element, origin: BundleEntry) -> str:
        """The id of the patient that a reference in `origin` points at. Raise `UnusableError` unless that is clear."""
        return self.unique(self._id_of_subject(reference, origin))

    def unique(self, patient_id: str) -> str:
        """Return the id, or raise `UnusableError` if the file has it from two servers or with two birth dates."""
        if len(self._origins.get(patient_id, ())) > 1 or len(self._birth_dates.get(patient_id, ())) > 1:
            raise UnusableError("its patient's id is used by two servers or two Patients: send each in its own file")
        return patient_id

    def _id_of_subject(self, subject: Element, entry: BundleEntry) -> str:
        """The patient's id that a reference gives, by its URL, its target in the file, its UUID or its identifier.

        They are tried in that order. An identifier that no Patient in the file has is itself the id, as `system|value`.
        It raises `UnusableError` unless the reference is to exactly one patient.
        """
        reference, targets = text(subject, "reference"), self.resolve(subject, entry)
        if text(subject, "type").rpartition("/")[2] not in ("", "Patient") or any(
            target.kind != "Patient" for target in targets
        ):
            raise UnusableError(_NOT_A_PATIENT)
        if restful := _RESTFUL.fullmatch(reference):
            if restful[2] != "Patient":
                raise UnusableError(_NOT_A_PATIENT)
            return restful[3]
        if targets:
            patient_ids = {id_of(target) for target in targets}
        elif reference.startswith(_UUID):
            patient_ids = {reference.removeprefix(_UUID)}
        else:
            conditional = _CONDITIONAL.fullmatch(unquote(reference))
            tokens = [conditional[1]] if conditional else identifiers(subject)
            patient_ids = {
                patient_id for token in tokens for patient_id in self._patient_ids_by_token.get(token, [token])
            }
        if len(patient_ids) > 1:
            raise UnusableError("its subject could be more than one Patient")
        if not any(patient_ids):
            raise UnusableError("its subject has neither a Patient's id nor an identifier with a system")
        return patient_ids.pop()

    def _note_subject(self, entry: BundleEntry) -> None:
        """Record the server under which a resource refers to its patient, if it names one."""
        restful = _RESTFUL.fullmatch(_address(text(child(entry.resource, "subject"), "reference"), entry))
        if restful and restful[1] and restful[2] == "Patient":
            self._origins[restful[3]].add(restful[1])

    def _note_target(self, entry: BundleEntry) -> None:
        """Record a resource that others may refer to, and for a Patient, what tells them from others."""
        kept = entry if entry.kind in _KEPT_WHOLE else entry._replace(resource={"resourceType": entry.kind})
        for address in _addresses(entry):
            _add_to(self._targets, address, kept)
        if entry.kind != "Patient" or not (patient_id := id_of(entry)):
            return
        self.patients[patient_id].append(entry)
        for token in identifiers(entry.resource):
            self._patient_ids_by_token[token].add(patient_id)
        if birth_date := text(entry.resource, "birthDate"):
            self._birth_dates[patient_id].add(birth_date)
        if entry.full_url and not entry.container:
            self._origins[patient_id].add(_server_address(entry) or entry.full_url)


def _add_to(table: _ByAddress, address: str, entry: BundleEntry) -> None:
    """Add an entry under an address, both for its own Bundle and for the whole file."""
    for bundle in (entry.bundle, "*"):
        namesakes = table.setdefault(address, {}).setdefault(bundle, [])
        if len(namesakes) <= MAX_NAMESAKES:
            namesakes.append(entry)


def _nearest(table: _ByAddress, address: str, origin: BundleEntry) -> list[BundleEntry]:
    """The entries under an address that are in the same Bundle as `origin`, or else those anywhere in the file.

    It raises `UnusableError` if there are over `MAX_NAMESAKES`.
    """
    by_bundle = table.get(address, {})
    entries = by_bundle.get(origin.bundle) or by_bundle.get("*", [])
    if len(entries) > MAX_NAMESAKES:
        raise UnusableError(
            notice("skipped_other", "over {limit} resources share one of its references", limit=MAX_NAMESAKES)
        )
    return entries


def _server_address(entry: BundleEntry) -> str:
    """The base address of the server in an entry's `fullUrl`; empty if it names none."""
    restful = _RESTFUL.fullmatch(entry.full_url)
    return restful[1] if restful and restful[1] else ""


def _address(reference: str, origin: BundleEntry) -> str:
    """The one spelling that all references to a resource share, for a reference that is made in `origin`."""
    if reference.startswith("#"):
        return f"{(origin.container or origin).where}{reference}"
    if restful := _RESTFUL.fullmatch(reference):
        return f"{restful[1] or _server_address(origin)}/{restful[2]}/{restful[3]}"
    return reference


def _addresses(entry: BundleEntry) -> list[str]:
    """The addresses under which others may refer to this resource."""
    resource_id = text(entry.resource, "id")
    relative = f"{entry.kind}/{resource_id}" if resource_id else ""
    references = [f"#{resource_id}"] if entry.container else [entry.full_url, relative]
    return sorted({_address(reference, entry) for reference in references if reference})


def id_of(entry: BundleEntry) -> str:
    """The id that a resource goes by: that in a server's `fullUrl`, or else its `id`, its UUID or its first identifier.

    It is empty if there is none. A contained resource's id means nothing outside its container, so only an identifier
    can name it.
    """
    identifier = next(iter(identifiers(entry.resource)), "")
    if entry.container:
        return identifier
    restful = _RESTFUL.fullmatch(entry.full_url)
    uuid = entry.full_url.removeprefix(_UUID) if entry.full_url.startswith(_UUID) else ""
    return restful[3] if restful else text(entry.resource, "id") or uuid or identifier


def _version_key(observation: BundleEntry) -> str:
    """A key that all versions of one Observation share, as long as its subject stays the same."""
    subject = text(child(observation.resource, "subject"), "reference")
    return f"{_server_address(observation)} {text(observation.resource, 'id')} {subject}"


def _updated(observation: BundleEntry) -> int | None:
    """`meta.lastUpdated` in microseconds since 1970; None if the resource is contained, or lacks an id or a version."""
    meta = child(observation.resource, "meta")
    if observation.container or not text(observation.resource, "id") or not text(meta, "versionId"):
        return None
    timestamp = parse_timestamp(text(meta, "lastUpdated"))
    return timestamp.microseconds if timestamp and timestamp.microseconds > 0 else None


def id_at(reference: Element, kind: str, index: Index, origin: BundleEntry) -> str:
    """The id of the resource of this kind that a reference names; empty if it names none."""
    if restful := _RESTFUL.fullmatch(text(reference, "reference")):
        return restful[3] if restful[2] == kind else ""
    return next((id_of(target) for target in index.resolve(reference, origin) if target.kind == kind), "")
