"""Reads the service's own JSON: a prediction's `patients`, or a preview's `readings`."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from pydantic_core import from_json

from siglasso.clinical.names import meaning_of
from siglasso.errors import InvalidInputError
from siglasso.formats import times
from siglasso.formats.collector import Collector
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import Readings
from siglasso.formats.values import ParsedValue, read_value
from siglasso.quoting import quoted_list

_FHIR_RESOURCE = re.compile(rb'"resourceType"\s*:\s*"')
_OWN_LIST = re.compile(rb'"(?:patients|readings)"\s*:\s*\[')
_KINDS: dict[type, str] = {dict: "an object", list: "a list", str: "text"}
_FIELDS = frozenset({"patient_id", "time", "channel", "value", "unit", "comparator"})


def is_fhir(content: bytes) -> bool:
    """Whether JSON looks like FHIR, going by a `resourceType` anywhere in it. It is not parsed."""
    return _FHIR_RESOURCE.search(content) is not None


def is_own_json(content: bytes) -> bool:
    """Whether JSON looks like the service's own: it has a list of `patients` or `readings`, and is not FHIR."""
    return not is_fhir(content) and _OWN_LIST.search(content) is not None


def read_own_json(content: bytes, options: ReaderOptions) -> Readings:
    """Read and screen the readings in the service's own JSON. A wrong shape or time refuses the whole body."""
    try:
        document = from_json(content.removeprefix(b"\xef\xbb\xbf"), allow_inf_nan=False)
    except ValueError as error:
        raise InvalidInputError(f"The body is not valid JSON: {error}. Send UTF-8 JSON.") from None
    collector = Collector(options)
    for where, reading in _readings(_of_type(document, dict, "the body")):
        if unknown_fields := _of_type(reading, dict, where).keys() - _FIELDS:
            raise InvalidInputError(
                f"{where} has the unknown fields {quoted_list(sorted(unknown_fields))}. Remove them."
            )
        patient, channel = (_of_type(reading.get(name), str, f"{where}: {name}") for name in ("patient_id", "channel"))
        unit = _of_type(reading.get("unit") or "", str, f"{where}: unit") or None
        sent = reading.get("value")
        # Not `isinstance`, to which true and false are numbers.
        number, bound = read_value(str(sent)) if type(sent) in (int, float, str) else ParsedValue(None)
        if (comparator := reading.get("comparator")) not in (None, "<", ">"):
            raise InvalidInputError(f'{where}: comparator must be "<", ">" or null.')
        bound = comparator or bound
        meaning = meaning_of(channel, options.codes)
        collector.add(where, patient, _time(reading.get("time"), where, collector), meaning, number, unit, bound=bound)
    return collector.readings()


def _readings(document: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each reading in the document as one flat object, with its place in words. A series gives one for each time.

    It takes `readings`, `bounds` and then each of `patients`, and refuses a wrong shape.
    """
    for name in ("readings", "bounds"):
        for index, reading in enumerate(_of_type(document.get(name, []), list, name)):
            yield f"{name}[{index}]", reading
    patients = document.get("patients")  # In a preview it is a count.
    for number, patient in enumerate(patients if isinstance(patients, list) else []):
        where = f"patients[{number}]"
        of_patient = {"patient_id": _of_type(patient, dict, where).get("id")}
        if not patient.keys() & {"readings", "series"}:
            raise InvalidInputError(f"{where} has neither `series` nor `readings`. Give one.")
        for index, reading in enumerate(_of_type(patient.get("readings") or [], list, f"{where}.readings")):
            yield f"{where}.readings[{index}]", {**_of_type(reading, dict, f"{where}.readings[{index}]"), **of_patient}
        for channel, series in _of_type(patient.get("series") or {}, dict, f"{where}.series").items():
            place = f"{where}.series.{channel[:60]}"
            times_sent, values_sent = (
                _of_type(_of_type(series, dict, place).get(name), list, f"{place}.{name}") for name in ("time", "value")
            )
            if len(times_sent) != len(values_sent):
                raise InvalidInputError(
                    f"{place} has {len(times_sent)} times for {len(values_sent)} values. Give one for each."
                )
            comparators = _of_type(series.get("comparator") or [None] * len(times_sent), list, f"{place}.comparator")
            if len(comparators) != len(values_sent):
                raise InvalidInputError(
                    f"{place} has {len(comparators)} comparators for {len(values_sent)} values. Give one for each."
                )
            for index, point in enumerate(zip(times_sent, values_sent, comparators, strict=True)):
                fields = dict(zip(("time", "value", "comparator"), point, strict=True))
                yield f"{place}[{index}]", {**series, **of_patient, "channel": channel, **fields}


def _time(sent: object, where: str, collector: Collector) -> datetime | float:
    """A reading's time, as plain hours or as a moment with a zone. Anything else is refused."""
    if isinstance(sent, int | float) and not isinstance(sent, bool) and abs(sent) <= times.MAX_HOURS:
        return float(sent)
    if isinstance(sent, str) and (stamp := times.parse_timestamp(sent)):
        moment = datetime.fromisoformat(sent)
        return moment if stamp.has_zone else collector.instant(moment, where)
    raise InvalidInputError(f"The time of {where} cannot be read. Give {times.EXPECTED_TIME}.")


def _of_type(value: Any, kind: type, where: str) -> Any:
    """The value itself, once it is checked to be an object, a list or text, as `kind` says."""
    if not isinstance(value, kind):
        raise InvalidInputError(f"{where} must be {_KINDS[kind]}.")
    return value
