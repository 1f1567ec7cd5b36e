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
"""Different resources under one reference. Past this a file is senseless, and would take quadratic time."""


class Index:
    """The resources that say something about an Observation, gathered before any is read."""

    def __init__(self, entries: Iterable[BundleEntry]) -> None:
        self.patients: defaultdict[str, list[BundleEntry]] = defaultdict(list)
        self._targets: dict[str, dict[str, list[BundleEntry]]] = {}
        self._reports: dict[str, dict[str, list[BundleEntry]]] = {}
        self._panels: dict[str, dict[str, list[BundleEntry]]] = {}
        self._identified: defaultdict[str, set[str]] = defaultdict(set)
        self._origins: defaultdict[str, set[str]] = defaultdict(set)
        self._births: defaultdict[str, set[str]] = defaultdict(set)
        self._latest: dict[str, int] = {}
        observed: set[str] = set()
        for entry in entries:
            self._note_subject(entry)
            if entry.kind == "Observation":
                observed.update(_addresses(entry))
                for address in {_address(text(m, "reference"), entry) for m in children(entry.resource, "hasMember")}:
                    _file(self._panels, address, entry)
                if updated := _updated(entry):
                    self._latest[_version_key(entry)] = max(updated, self._latest.get(_version_key(entry), 0))
            elif entry.kind == "DiagnosticReport":
                for address in {_address(text(r, "reference"), entry) for r in children(entry.resource, "result")}:
                    _file(self._reports, address, entry)
            else:
                self._note_target(entry)
        self.missing_results = len(self._reports.keys() - observed)

    def resolve(self, reference: Element, origin: BundleEntry) -> list[BundleEntry]:
        return _nearest(self._targets, _address(text(reference, "reference"), origin), origin)

    def reports(self, observation: BundleEntry) -> list[BundleEntry]:
        return [
            report for address in _addresses(observation) for report in _nearest(self._reports, address, observation)
        ]

    def panels(self, observation: BundleEntry) -> list[BundleEntry]:
        return [panel for address in _addresses(observation) for panel in _nearest(self._panels, address, observation)]

    def server_of(self, patient_id: str) -> str:
        """The base address under which the file has this patient; empty if it has none."""
        return next((origin for origin in self._origins.get(patient_id, ()) if origin.startswith("http")), "")

    def is_superseded(self, observation: BundleEntry) -> bool:
        updated = _updated(observation)
        return updated is not None and updated < self._latest[_version_key(observation)]

    def patient_id(self, entry: BundleEntry) -> str | None:
        """Of a resource's subject; None if it has none."""
        if entry.resource.get("subject") is None:
            return None
        return self.patient_at(child(entry.resource, "subject"), entry)

    def patient_at(self, reference: Element, origin: BundleEntry) -> str:
        return self.unique(self._name_subject(reference, origin))

    def unique(self, patient_id: str) -> str:
        if len(self._origins.get(patient_id, ())) > 1 or len(self._births.get(patient_id, ())) > 1:
            raise UnusableError("its patient's id is used by two servers or two Patients: send each in its own file")
        return patient_id

    def _name_subject(self, subject: Element, entry: BundleEntry) -> str:
        reference, targets = text(subject, "reference"), self.resolve(subject, entry)
        if text(subject, "type").rpartition("/")[2] not in ("", "Patient") or any(t.kind != "Patient" for t in targets):
            raise UnusableError(_NOT_A_PATIENT)
        if restful := _RESTFUL.fullmatch(reference):
            if restful[2] != "Patient":
                raise UnusableError(_NOT_A_PATIENT)
            return restful[3]
        if targets:
            names = {id_of(target) for target in targets}
        elif reference.startswith(_UUID):
            names = {reference.removeprefix(_UUID)}
        else:
            conditional = _CONDITIONAL.fullmatch(unquote(reference))
            keys = [conditional[1]] if conditional else identifiers(subject)
            names = {name for key in keys for name in self._identified.get(key, [key])}
        if len(names) > 1:
            raise UnusableError("its subject could be more than one Patient")
        if not any(names):
            raise UnusableError("its subject has neither a Patient's id nor an identifier with a system")
        return names.pop()

    def _note_subject(self, entry: BundleEntry) -> None:
        restful = _RESTFUL.fullmatch(_address(text(child(entry.resource, "subject"), "reference"), entry))
        if restful and restful[1] and restful[2] == "Patient":
            self._origins[restful[3]].add(restful[1])

    def _note_target(self, entry: BundleEntry) -> None:
        kept = entry if entry.kind in _KEPT_WHOLE else entry._replace(resource={"resourceType": entry.kind})
        for address in _addresses(entry):
            _file(self._targets, address, kept)
        if entry.kind != "Patient" or not (name := id_of(entry)):
            return
        self.patients[name].append(entry)
        for token in identifiers(entry.resource):
            self._identified[token].add(name)
        if birth := text(entry.resource, "birthDate"):
            self._births[name].add(birth)
        if entry.full_url and not entry.container:
            self._origins[name].add(_base(entry) or entry.full_url)


def _file(shelf: dict[str, dict[str, list[BundleEntry]]], address: str, entry: BundleEntry) -> None:
    for bundle in (entry.bundle, "*"):
        namesakes = shelf.setdefault(address, {}).setdefault(bundle, [])
        if len(namesakes) <= MAX_NAMESAKES:
            namesakes.append(entry)


def _nearest(shelf: dict[str, dict[str, list[BundleEntry]]], address: str, origin: BundleEntry) -> list[BundleEntry]:
    """Those in the same Bundle, or else those anywhere in the file."""
    by_bundle = shelf.get(address, {})
    found = by_bundle.get(origin.bundle) or by_bundle.get("*", [])
    if len(found) > MAX_NAMESAKES:
        raise UnusableError(
            notice("skipped_other", "over {limit} resources share one of its references", limit=MAX_NAMESAKES)
        )
    return found


def _base(entry: BundleEntry) -> str:
    restful = _RESTFUL.fullmatch(entry.full_url)
    return (restful and restful[1]) or ""


def _address(reference: str, origin: BundleEntry) -> str:
    """One spelling for all references to a resource."""
    if reference.startswith("#"):
        return f"{(origin.container or origin).where}{reference}"
    if restful := _RESTFUL.fullmatch(reference):
        return f"{restful[1] or _base(origin)}/{restful[2]}/{restful[3]}"
    return reference


def _addresses(entry: BundleEntry) -> list[str]:
    own_id = text(entry.resource, "id")
    references = [f"#{own_id}"] if entry.container else [entry.full_url, own_id and f"{entry.kind}/{own_id}"]
    return sorted({_address(reference, entry) for reference in references if reference})


def id_of(entry: BundleEntry) -> str:
    """A contained resource's id means nothing outside its container, so only an identifier can name it."""
    identifier = next(iter(identifiers(entry.resource)), "")
    if entry.container:
        return identifier
    restful = _RESTFUL.fullmatch(entry.full_url)
    uuid = entry.full_url.removeprefix(_UUID) if entry.full_url.startswith(_UUID) else ""
    return restful[3] if restful else text(entry.resource, "id") or uuid or identifier


def _version_key(observation: BundleEntry) -> str:
    subject = text(child(observation.resource, "subject"), "reference")
    return f"{_base(observation)} {text(observation.resource, 'id')} {subject}"


def _updated(observation: BundleEntry) -> int | None:
    """When this version was made, if it is a version of a resource on a server."""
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
