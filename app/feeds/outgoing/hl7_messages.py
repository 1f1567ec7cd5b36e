"""Writes alerts and estimates as HL7 v2 messages: ORU^R01, and IHE ACM's ORU^R40.

OBR-4 and every OBX-3 have a code of the service's own, so none is read back in.
"""

from collections.abc import Sequence
from typing import NamedTuple

from app.feeds.outgoing.hl7_segments import MARKS, number, patient_segments, segment, text, timestamp
from app.feeds.outgoing.news import PRIORITY_CODES, AlertNews, EstimateNews, Letter
from siglasso.formats.hl7.observation import OWN_SYSTEM
from siglasso.prediction.as_fhir import UCUM_CODES, Component

APPLICATION = "SIGLASSO"
ACM_PROFILE = "IHE_PCD_ACM_001^IHE PCD^1.3.6.1.4.1.19376.1.6.1.4.1^ISO"

_TEST_TEXT = "This is a test of the connection. It is about no patient."
_ALARM = "196616^MDC_EVT_ALARM^MDC"
_FACETS = (
    (_ALARM, "alert", "Alert"),
    ("68480^MDC_ATTR_ALERT_SOURCE^MDC", "alert-source", "Alert source"),
    ("68481^MDC_ATTR_EVENT_PHASE^MDC", "alert-phase", "Alert phase"),
    ("68482^MDC_ATTR_ALARM_STATE^MDC", "alert-state", "Alert state"),
    ("68483^MDC_ATTR_ALARM_INACTIVATION_STATE^MDC", "alert-inactivation", "Alert inactivation state"),
    ("68484^MDC_ATTR_ALARM_PRIORITY^MDC", "alert-priority", "Alert priority"),
    ("68485^MDC_ATTR_ALERT_TYPE^MDC", "alert-type", "Alert type"),
)
"""The standard code, own code and name of each OBX of an alert, in ACM's order, which OBX-4's last part counts."""

Fields = dict[int, str]
"""A segment's fields, already escaped, under their numbers in the standard."""


class Routing(NamedTuple):
    """A webhook's HL7 settings: the receiver for MSH-5 and MSH-6, and whether alerts go as R40 or R01."""

    application: str
    facility: str
    alert_message: str


class _Body(NamedTuple):
    """What differs between kinds of message: the fields of the OBR and of each OBX, and the texts of the NTEs."""

    request: Fields
    observations: list[Fields]
    notes: Sequence[str] = ()


def control_id(letter: Letter) -> str:
    """Make a message's MSH-10 from its delivery's id: the first 20 characters, without hyphens.

    Before version 2.6 the field held no more, and receivers still cut it there.
    """
    return letter.id.replace("-", "")[:20]


def to_message(letter: Letter, routing: Routing) -> bytes:
    """Write a letter as a whole HL7 v2.6 message in UTF-8, without MLLP's framing.

    An estimate is always an ORU^R01. An alert or a test is an R40 or an R01, as `routing` says.
    """
    news = letter.news
    trigger = "R01" if isinstance(news, EstimateNews) else routing.alert_message
    if isinstance(news, EstimateNews):
        body = _estimate(letter, news)
    else:
        body = _acm_alert(letter, news) if trigger == "R40" else _plain_alert(letter, news)
    header = {
        2: "".join(MARKS[1:]),
        3: APPLICATION,
        5: text(*routing.application.split("^", 2)),
        6: text(*routing.facility.split("^", 2)),
        7: timestamp(letter.time),
        9: f"ORU^{trigger}^ORU_{trigger}",
        10: control_id(letter),
        11: "P",
        12: "2.6",
        18: "UNICODE UTF-8",
    }
    if trigger == "R40":
        header |= {15: "AL", 16: "NE", 21: ACM_PROFILE}
    segments = [
        segment("MSH", header),
        *(patient_segments(letter.addressee) if letter.addressee else []),
        segment("OBR", {1: "1", 3: text(letter.id, APPLICATION), 7: timestamp(letter.time)} | body.request),
        *(segment("NTE", {1: str(at), 3: text(note)}) for at, note in enumerate(body.notes, 1)),
        *(segment("OBX", {1: str(at)} | fields) for at, fields in enumerate(body.observations, 1)),
    ]
    return "".join(f"{line}\r" for line in segments).encode()


def _own_code(code: str, words: str) -> str:
    """Write a coded field in the service's own coding system."""
    return text(code, words, OWN_SYSTEM)


def _estimate(letter: Letter, news: EstimateNews) -> _Body:
    """Write an estimate with an OBX for each of its numbers, or a missing one with the status X and the reason."""
    request = {4: _own_code("estimate", "Model estimate (not measured)")}
    if (estimate := news.estimate) is None:
        absent = {2: "NM", 3: _own_code(*news.code), 11: "X", 14: timestamp(letter.time)}
        return _Body(request | {25: "X"}, [absent], [news.problem, *news.notes])
    time, model = timestamp(estimate.time), f"{estimate.model}/{estimate.version}"
    parts = [Component(*news.code, estimate.value, estimate.unit), *estimate.parts]
    observations = [_numeric(part) | {11: "P", 14: time, 18: text(model, APPLICATION)} for part in parts]
    return _Body(request | {7: time, 25: "P"}, observations, news.notes)


def _numeric(part: Component) -> Fields:
    """Write the type, code, value and unit of the OBX for one number. One such as <5 has the type SN, not NM."""
    unit = text(UCUM_CODES[part.unit], part.unit, "UCUM") if part.unit in UCUM_CODES else text(part.unit)
    kind, value = ("SN", text(part.comparator, number(part.value))) if part.comparator else ("NM", number(part.value))
    return {2: kind, 3: _own_code(part.code, part.words), 5: value, 6: unit}


def _acm_alert(letter: Letter, news: AlertNews | None) -> _Body:
    """Write an alert as the body of an IHE ACM ORU^R40, or with None a test."""
    request = {4: f"{_ALARM}^{_own_code('alert', 'Alert')}"}
    if news is None:
        # An advisory that has ended and has no priority, so that it pages nobody.
        rule, words, state = "test", _TEST_TEXT, ["end", "inactive", "enabled", "PN", "SA"]
    else:
        rule, words = news.rule, news.text
        state = [
            news.phase,
            "inactive" if news.status == "resolved" else "active",
            "alert-acknowledged" if news.status == "acknowledged" else "enabled",
            PRIORITY_CODES[news.priority],
            "ST" if news.category == "technical" else "SP",
        ]
        # The first message gives the alert its identity, and the later ones name that as their parent.
        request |= {3: text(news.id, APPLICATION)} if news.phase == "start" else {29: f"^{text(news.id)}&{APPLICATION}"}
    # Receivers show either the code's text or the original text.
    event = text(rule, words, OWN_SYSTEM, *[""] * 5, words)
    values = [("CWE", event), ("CWE", _own_code("service", "SigLasso Service")), *(("ST", value) for value in state)]
    observations = [
        {2: kind, 3: f"{standard}^{_own_code(code, name)}", 4: f"1.0.0.0.{at}", 5: value, 11: "R"}
        for at, ((standard, code, name), (kind, value)) in enumerate(zip(_FACETS, values, strict=True), 1)
    ]
    observations[0] |= {8: "~".join(state[-2:]), 14: timestamp(letter.time)}
    return _Body(request, observations, news.notes if news else ())


def _plain_alert(letter: Letter, news: AlertNews | None) -> _Body:
    """Write an alert as the body of an ordinary ORU^R01, or with None a test."""
    shared = {2: "TX", 11: "P", 14: timestamp(letter.time)}
    if news is None:
        return _Body({4: _own_code("test", "Test"), 25: "P"}, [shared | {3: _own_code("test", "Test"), 5: _TEST_TEXT}])
    facts = {
        "rule": news.rule,
        "status": news.status,
        "phase": news.phase,
        "priority": news.priority,
        "category": news.category,
        "ending": news.ending,
    }
    observations = [shared | {3: _own_code("alert", "Alert"), 5: text(news.text)}]
    observations += [
        shared | {2: "ST", 3: _own_code(f"alert-{name}", f"Alert {name}"), 5: text(value)}
        for name, value in facts.items()
        if value
    ]
    # One order number throughout, so that each message replaces the one before.
    return _Body({3: text(news.id, APPLICATION), 4: _own_code("alert", "Alert"), 25: "P"}, observations, news.notes)
