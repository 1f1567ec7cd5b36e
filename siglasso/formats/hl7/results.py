"""Turns each OBX of an order into a statement for the collector, with its time, status and validity."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from siglasso.clinical.channels import LABORATORY_CHANNELS, built_in_kind
from siglasso.clinical.codes import Coding, Meaning
from siglasso.formats.amendments.sources import NO_SOURCE, ResultSource
from siglasso.formats.amendments.statements import VALUELESS, Stated
from siglasso.formats.collector import Collector, codes_of
from siglasso.formats.hl7.observation import OWN_SYSTEM, codings_of, flags_of, ratio_of, unit_of, value_of
from siglasso.formats.hl7.orders import Order, OrderResult, order_number
from siglasso.formats.hl7.patients import NamedPatient
from siglasso.formats.hl7.times import MessageClock, TimeField, parse_time
from siglasso.formats.pressures import pressures_in
from siglasso.formats.values import ParsedValue
from siglasso.notices import Notice, notice
from siglasso.notices.reasons import OWN_ESTIMATE
from siglasso.quoting import quoted

_STATUSES: dict[str, Stated] = {
    **dict.fromkeys("RPS", "preliminary"),
    **dict.fromkeys("FUVB", "final"),
    **dict.fromkeys("CA", "corrected"),
    **dict.fromkeys("DWX", "withdrawn"),
}
_NO_RESULT = {"I": "is pending", "N": "was not asked for", "O": "only describes the order", "X": "was not obtained"}
_UNUSABLE_FLAGS = {
    "INV": "invalid",
    "DEMO": "demonstration data",
    "TEST": "test data",
    "NAV": "not available",
    "CAL": "taken during calibration",
    "BUSY": "still being measured",
}
_DOUBTFUL_FLAGS = {"QUES": "questionable", "EARLY": "an early estimate"}
_NOT_A_PATIENTS = frozenset("BCEFGLOQRV")
"""Roles of a specimen in HL7 table 0369: blind samples, calibrators, controls, pools and tests of proficiency."""
_OF_THE_SPECIMEN = notice("skipped_not_a_reading", "it follows SPM, so it describes the specimen and not the patient")
_CUT_SHORT = notice("skipped_other", "it ends early, with no status in OBX-11")
_STATUS_ASSUMED = notice(
    "status_assumed", "Results with no status in OBX-11 were given that in OBR-25, or else taken as final."
)
_UNDER_TEST_FLAG = notice(
    "may_be_test_data", "Results were read from under an OBX that is flagged TEST. Check that they are real."
)
_LATE = timedelta(hours=1)


class OrderReader:
    """Reads the results of one order, and gives each to the collector as a statement or as skipped."""

    def __init__(self, order: Order, patient: NamedPatient, clock: MessageClock, collector: Collector) -> None:
        self._patient, self._clock, self._collector = patient, clock, collector
        self._collected = TimeField("SPM-17", order.collected())
        self._observed = TimeField("OBR-7", order.text(7))
        self._issued = clock.issued(order.text(22))
        self._order_status = order.text(25).upper()
        self._number = order_number(order.obr) if order.obr else ""
        self._is_own_estimate = OWN_SYSTEM in (order.text(4, 3), order.text(4, 6))
        roles = {role.text().upper() for specimen in order.specimens for role in specimen.repetitions(11)}
        self._role_field = "SPM-11" if order.specimens else "OBR-15"
        self._roles = roles if order.specimens else {order.text(15, 7).upper()}
        self._times: dict[tuple[object, ...], datetime | Notice] = {}
        self.first_time: datetime | None = None
        """The earliest time of the results that have been read."""
        self.has_results = False
        """Whether any of them was a laboratory result with a value."""

    def read(self, result: OrderResult, where: str) -> None:
        """Read one OBX. A blood pressure such as 118/76 gives a reading for each of its parts.

        One that describes a specimen or a control, or is the service's own estimate, is recorded as skipped.
        """
        obx, collector = result.obx, self._collector
        codings = codings_of(obx)
        if result.describes_specimen:
            return collector.skip(where, _OF_THE_SPECIMEN)
        if self._is_own_estimate or any(coding.system == OWN_SYSTEM for coding in codings):
            return collector.skip(where, OWN_ESTIMATE)
        if self._roles & _NOT_A_PATIENTS:
            reason = notice(
                "skipped_not_a_reading",
                "its specimen is a control or a calibrator ({field}), not the patient's",
                field=self._role_field,
            )
            return collector.skip(where, reason)
        pressures = pressures_in(ratio, codings, collector.options.codes) if (ratio := ratio_of(obx)) else {}
        for channel, number in pressures.items():
            self._read_as(Meaning(channel), ParsedValue(number), codings, result, where)
        if not pressures and (meaning := collector.identify(where, codings)):
            value = value_of(obx, decimal_comma=collector.options.choices.decimal == "comma")
            self._read_as(meaning, value, codings, result, where)
        return None

    def _read_as(
        self, meaning: Meaning, value: ParsedValue | Notice, codings: Sequence[Coding], result: OrderResult, where: str
    ) -> None:
        """Give the collector an OBX's statement about one channel, with its first fault if it has any.

        A final status with no value becomes a confirmation if its letter is U, V or B. It also updates `first_time` and
        `has_results`.
        """
        obx, collector = result.obx, self._collector
        letter = self._status_letter(result)
        status = _status(letter, meaning.channel)
        if status is None and letter in _NO_RESULT:
            reason = notice(
                "skipped_not_a_reading", "the result {state} (status {letter})", state=_NO_RESULT[letter], letter=letter
            )
            return collector.skip(where, reason)
        if self._patient.fault:
            channels = [] if status == "withdrawn" else [meaning.channel]
            return collector.skip_ownerless(where, self._patient.fault, channels)
        if status is None:  # As preliminary it amends nothing, and the patient's record still hears of it.
            reason = (
                notice("skipped_other", "the status {status} is not known", status=quoted(letter))
                if letter
                else _CUT_SHORT
            )
            return collector.add(where, self._patient.id, None, meaning, None, status="preliminary", reason=reason)
        if letter in "UVB" and not obx.text(5) and not obx.text(5, 2):
            status = "confirmed"
        time = self._time(result, where, meaning.channel)
        unit = unit_of(obx, meaning.channel)
        needed = (time,) if status in VALUELESS else (self._flag_fault(result), value, time)
        faults = [fault for fault in needed if isinstance(fault, Notice)]
        number, bound = value if isinstance(value, ParsedValue) else (None, None)
        if isinstance(time, datetime):
            self.first_time = min(time, self.first_time or time)
        if number is not None and not faults and meaning.channel in LABORATORY_CHANNELS:
            self.has_results = True
            collector.warn_of_no_unit(meaning, unit, " in OBX-6")
        return collector.add(
            where,
            self._patient.id,
            time if isinstance(time, datetime) else None,
            meaning,
            number,
            unit,
            bound=bound,
            status=status,
            issued=self._issued,
            source=ResultSource.of_order(self._number, codings[0].code, obx.text(4)) if self._number else NO_SOURCE,
            code=codes_of(codings),
            reason=faults[0] if faults else None,
        )

    def _status_letter(self, result: OrderResult) -> str:
        """The result's status as a letter of OBX-11, which the order's status may fill in or cancel.

        It is empty if the segment seems to have been cut short.
        """
        letter = result.obx.text(11).upper()
        if self._order_status == "X":
            return letter if letter in ("D", "W") else "X"
        # With nothing after the unit, the value or unit may have been cut short.
        if letter or len(result.obx.fields) <= 7:
            return letter
        self._collector.warn(_STATUS_ASSUMED)
        # In OBR-25, A means that some results are ready, S and N that none is, and M that they are corrected.
        return {"": "F", "A": "P", "S": "I", "N": "I", "M": "C"}.get(self._order_status, self._order_status)

    def _time(self, result: OrderResult, where: str, channel: str) -> datetime | Notice:
        """The result's time, or why it has none. An order's results mostly share one, so each is read once."""
        key = result.obx.raw(14), channel in LABORATORY_CHANNELS, *result.parents
        if key not in self._times:
            self._times[key] = self._read_time(result, where, channel)
        return self._times[key]

    def _read_time(self, result: OrderResult, where: str, channel: str) -> datetime | Notice:
        """The first time given in OBX-14, a parent's OBX-14, SPM-17 or OBR-7, or the reason why there is none.

        It warns if OBX-14 is so long after the collection that it may be the time of analysis.
        """
        in_obx = TimeField("OBX-14", result.obx.text(14))
        inherited = [TimeField("a parent's OBX-14", parent.text(14)) for parent in result.parents if parent.text(14)]
        time = self._clock.first_of([in_obx, *inherited, self._collected, self._observed], where)
        collected = self._collected if self._collected.text else self._observed
        drawn = parse_time(collected.text)
        # A monitor's OBR-7 is only the start of its batch.
        is_sample = self._collected.text or channel in LABORATORY_CHANNELS
        if in_obx.text and isinstance(time, datetime) and drawn and drawn.has_clock and is_sample:
            stated = parse_time(in_obx.text)
            is_comparable = stated and (stated.moment.tzinfo is None) == (drawn.moment.tzinfo is None)
            if stated and is_comparable and stated.moment - drawn.moment > _LATE:
                self._collector.warn(
                    notice(
                        "may_be_time_of_analysis",
                        "Some results have an OBX-14 over an hour after their specimen was collected ({field}). OBX-14 "
                        "was used: check that the sender puts the time of collection there, not that of analysis.",
                        field=collected.place,
                    )
                )
        return time

    def _flag_fault(self, result: OrderResult) -> Notice | None:
        """The reason to leave a result out for a flag in its OBX-8 or a parent's, if any. Milder flags only warn."""
        if not result.parents and not result.obx.raw(8):
            return None
        inherited = set().union(*map(flags_of, result.parents))
        # A device may carry TEST while sending measurements that do not, so only a result's own TEST rules it out.
        flags = flags_of(result.obx) | (inherited - {"TEST"})
        for flag, words in _UNUSABLE_FLAGS.items():
            if flag in flags:
                return notice("skipped_not_a_reading", "OBX-8 flags it as {meaning} ({flag})", meaning=words, flag=flag)
        for flag, words in _DOUBTFUL_FLAGS.items():
            if flag in flags:
                self._collector.warn(
                    notice(
                        "flagged_as_doubtful",
                        "Results that OBX-8 flags as {meaning} ({flag}) were read like any other.",
                        meaning=words,
                        flag=flag,
                    )
                )
        if "TEST" in inherited:
            self._collector.warn(_UNDER_TEST_FLAG)
        return None


def _status(letter: str, channel: str) -> Stated | None:
    """What a letter of OBX-11 states of a result of this channel; None if it states nothing, or is not known.

    For a monitored channel such as the pulse, R is final and not preliminary, and X states nothing.
    """
    # A monitor sends R for every reading and X for every failed one: neither amends another reading.
    if built_in_kind(channel) == "level" and letter in ("R", "X"):
        return "final" if letter == "R" else None
    return _STATUSES.get(letter)
