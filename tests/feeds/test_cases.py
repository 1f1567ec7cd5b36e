"""The small inputs in `cases`, each of which stands for a way in which a feed can put a result in the wrong place."""

from datetime import datetime

import pytest

from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.reader import read_file
from tests.feeds.hospital import CASES, messages_of

BOTH = [7, 8]
# By file: what the sender is told last, and each patient's standing haemoglobin and measured alerts.
LIVE = {
    "same-number-two-hospitals.hl7": ("'SOUTH'", {"A01": ([6.5], BOTH), "A01^^^SOUTH^MR": ([13.9], [])}),
    "status-U-erases-preliminary.hl7": ("makes an earlier result final", {"A02": ([6.4], BOTH)}),
    "two-results-one-minute-averaged.hl7": ("", {"A03": ([6.6, 9.6], BOTH)}),
    "fhir-withdrawal-drops-identifier.ndjson": ("withdrawn", {"A06": ([], [])}),
    "withdrawal-with-new-order-number.hl7": ("withdrawn", {"A07": ([], [])}),
    "correction-erases-other-order.hl7": ("", {"A08": ([6.6], BOTH)}),
    "fhir-result-moved-to-other-patient.ndjson": ("moved", {"A09a": ([], []), "A09b": ([6.4], BOTH)}),
    "merge-A40.hl7": ("", {"A10": ([6.8], BOTH), "A10tmp": ([6.8], [])}),
    "cancel-discharge-A13.hl7": ("", {"A11": ([6.8], BOTH)}),
    "discharge-of-another-visit.hl7": ("", {"A12": ([6.8], BOTH)}),
    "point-of-care-ORU-R30.hl7": ("", {"A14": ([6.2], BOTH)}),
    "OBR25-M.hl7": ("", {"A24": ([6.4], BOTH)}),
    "newborn-no-warning.hl7": ("", {"A28": ([17.5], [])}),
    "haematocrit-ignored.hl7": ("", {"A30": ([9.0], BOTH)}),
    "late-result-no-alert.hl7": ("", {"A31": ([5.9], BOTH)}),
}
# By file: the readings, as hour, channel and value, and words that the preview must hold.
READ = {
    "fhir-withdrawal-drops-identifier.ndjson": ([], "withdrawn"),
    "arterial-haemoglobin-loinc.hl7": ([(10, "haemoglobin", 6.2), (11, "haemoglobin", 6.28)], ""),
    "point-of-care-ORU-R30.hl7": ([(10, "haemoglobin", 6.2)], ""),
    "no-unit-no-warning.hl7": ([(10, "haemoglobin", 6.0)], "no unit in OBX-6"),
    "fhir-unreliable-label.ndjson": ([], "invalid"),
    "control-specimen.hl7": ([], "SPM-11"),
    "analysis-time-in-OBX14.hl7": ([(10, "haemoglobin", 7.2)], "over an hour after their specimen was collected"),
    "mdc-codes-and-units.hl7": (
        [(10, "haemoglobin", 8.2), (10, "heart_rate", 88), (10, "respiratory_rate", 18), (10, "temperature", 37.1)],
        "",
    ),
    "blood-pressure-as-one-value.hl7": ([(10, "diastolic_bp", 76), (10, "systolic_bp", 118)], ""),
    "OBR25-M.hl7": ([(10, "haemoglobin", 6.4)], ""),
    "loinc-under-a-national-name.hl7": ([(10, "haemoglobin", 7.4)], ""),
    "time-only-on-the-panel.json": ([(10, "haemoglobin", 7.4)], ""),
}


def read(name, **choices):
    found = read_file((CASES / name).read_bytes(), ReaderOptions(choices=Choices(**choices)))
    rows = found.frame.select("time", "channel", "value").rows()
    said = " ".join([*found.warnings, *(skipped.reason for skipped in found.skipped)])
    return sorted((time.hour, channel, round(value, 2)) for time, channel, value in rows), said


@pytest.mark.parametrize("name", READ)
def test_a_file_is_read_as_meant(name):
    rows, said = read(name)
    assert rows == READ[name][0]
    assert READ[name][1] in said


def test_the_sites_zone_can_overrule_the_offset_that_an_engine_stamped():
    name, zone = "MSH7-offset-beats-explicit-timezone.hl7", "America/Chicago"
    rows, said = read(name, timezone=zone)
    assert (rows[0][0], "zone_from" in said) == (7, True)
    assert read(name, timezone=zone, zone_from="timezone")[0] == [(13, "haemoglobin", 9.1)]


def test_a_live_feed_leaves_each_patient_with_the_right_results_and_alerts(either_way):
    hospital = either_way
    for name, (words, patients) in LIVE.items():
        for text in messages_of(name):
            told = hospital.send(text)
            hospital.get("ward")
            assert "MSA|AR" not in told and '"detail"' not in told, name
        assert words in told, name
        assert {one: (hospital.standing(one), hospital.measured(one)) for one in patients} == patients, name
    assert "MSA|AE" not in hospital.send(messages_of("status-U-erases-preliminary.hl7")[-1])
    statuses = {row["status"] for row in hospital.get("patients/A02/readings")["items"] if row["stands"]}
    assert statuses == {"final"}
    two = hospital.current("A03")
    assert (two["last_result"]["value"], "disagree: 6.6 and 9.6" in str(two["warnings"])) == (6.6, True)
    assert hospital.patient("A10tmp")["id"] == "A10"
    assert [[stay["ended"] for stay in hospital.patient(one)["stays"]] for one in ("A11", "A12")] == [[False]] * 2
    assert "this model is for adults" in str(hospital.current("A28")["warnings"])
    assert hospital.current("A30")["estimate"] == pytest.approx(6, abs=0.5)


def test_an_admission_gives_age_sex_and_the_bed_that_a_monitor_names(either_way):
    hospital, (monitor,) = either_way, messages_of("monitor-knows-only-bed.hl7")
    told = hospital.send(monitor)
    assert "nobody is known to have been in it" in told
    assert ("MSA|AE" in told and "ERR|||101^" in told) == bool(hospital.port)
    hospital.send(*messages_of("admission-age-and-sex.hl7"))
    patient, years = hospital.patient("A27"), (datetime.now() - datetime(1956, 1, 1)).days / 365.25
    assert (patient["age"], patient["sex"], hospital.bed("A27")) == (pytest.approx(years, abs=0.01), "female", "4")
    missing = next(warning for warning in hospital.current("A27")["warnings"] if warning.startswith("Missing"))
    assert ("age" in missing, "sex" in missing) == (False, False)
    assert hospital.standing("A27", "heart_rate") == [96]
