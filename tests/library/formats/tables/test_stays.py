"""Which stay a reading is of, and whose stay that is."""

import pytest

from tests.library.formats.tables.helpers import read, zipped

MEDS = "subject_id,time,code,numeric_value"
ADMITTED, DISCHARGED, HB = "HOSPITAL_ADMISSION//URGENT//X,", "HOSPITAL_DISCHARGE//HOME,", "LAB//51222//g/dL,"


def meds(*events, header=MEDS):
    return "\n".join([header, *(f"1,2150-{time}:00:00,{event}" for time, event in events)])


def stays(content, **choices):
    frame = read(content, **choices).frame.filter(channel="haemoglobin").sort("value")
    return frame["patient_id"].to_list()


FIRST = [("01-01 07", ADMITTED), ("01-01 08", f"{HB}7"), ("01-03 08", DISCHARGED)]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([("05-01 07", ADMITTED), ("05-01 08", f"{HB}8")], ["1/1", "1/2"]),
        ([("05-01 03", f"{HB}8"), ("05-01 07", ADMITTED)], ["1/1", "1/2"]),
        ([("03-01 08", f"{HB}8"), ("05-01 07", ADMITTED), ("05-01 08", f"{HB}9")], ["1/1", "1", "1/2"]),
        ([("01-03 08", f"{HB}8"), ("01-03 20", ADMITTED), ("01-03 21", f"{HB}9")], ["1/1", "1/1", "1/2"]),
        ([("01-03 10", ADMITTED), ("01-06 08", f"{HB}8")], ["1", "1"]),
        ([("03-01 08", f"{HB}8")], ["1", "1"]),
    ],
    ids=["readmitted", "emergency department", "outpatient between", "same day", "transfer", "one admission"],
)
def test_the_admissions_of_meds_split_stays(later, expected):
    events = FIRST + later
    assert stays(meds(*events)) == stays(meds(*reversed(events))) == stays(meds(*events), keep="hb") == expected
    assert stays(zipped({"a.csv": meds(*events[::2]), "b.csv": meds(*events[1::2])})) == expected


def test_admissions_split_with_no_discharge_and_each_stay_has_the_sex():
    content = meds(*FIRST[:2], ("05-01 07", ADMITTED), ("05-01 08", "LAB//220045//bpm,120")) + "\n1,,GENDER//F,"
    readings = read(content)
    assert sorted(readings.frame.select("patient_id", "channel").rows()) == [
        ("1/1", "haemoglobin"),
        ("1/1", "sex"),
        ("1/2", "heart_rate"),
        ("1/2", "sex"),
    ]
    assert readings.persons == {"1/1": "1", "1/2": "1"}


def test_admissions_split_stays_that_are_timed_in_hours():
    events = [(0, ADMITTED), (1, f"{HB}7"), (30, DISCHARGED), (50, ADMITTED), (51.5, f"{HB}8")]
    assert stays("\n".join([MEDS, *(f"1,{hours},{event}" for hours, event in events)])) == ["1/1", "1/2"]


def test_an_admissions_own_id_names_the_readings_that_lack_it():
    events = [("01-01 07", f"{ADMITTED},11"), ("01-01 08", f"{HB}7,11"), ("05-01 07", f"{ADMITTED},12")]
    assert stays(meds(*events, ("05-04 08", f"{HB}8,"), header=f"{MEDS},hadm_id")) == ["1/11", "1/12"]


@pytest.mark.parametrize(
    ("header", "column", "persons"),
    [
        ("person_id,patient_id", [], {"s1": "ann", "s2": "ann"}),
        ("who,patient_id", ["who=person_id"], {"s1": "ann", "s2": "ann"}),
        ("MRN,visit", ["visit=patient_id"], {"s1": "ann", "s2": "ann"}),
        ("MRN,visit", ["visit=stay"], {"ann/s1": "ann", "ann/s2": "ann"}),
        ("MRN,visit", ["visit=ignore"], {}),
    ],
)
def test_a_table_says_whose_each_stay_is(header, column, persons):
    readings = read(f"{header},time,hb\nann,s1,0,9\nann,s2,500,10\n", column=column)
    assert (readings.persons, list(readings.channels)) == (persons, ["haemoglobin"])
    assert not any("ignored" in warning for warning in readings.warnings)


def test_a_patient_who_is_given_two_people_is_warned_of_and_given_neither():
    readings = read("person_id,patient_id,time,hb\nann,s1,0,9\nbob,s1,5,10\nann,s2,0,9\n")
    assert (readings.persons, "more than one person" in readings.warnings[0]) == ({"s2": "ann"}, True)


def test_known_exports_say_whose_each_stay_is():
    eicu = {
        "patient.csv": "patientunitstayid,uniquepid,age,gender\n1,002-1,60,Male\n2,002-1,60,Male\n",
        "vitalPeriodic.csv": "patientunitstayid,observationoffset,heartrate\n1,5,80\n2,5,90\n",
    }
    assert read(zipped(eicu)).persons == {"1": "002-1", "2": "002-1"}
    mimic = "subject_id,hadm_id,itemid,charttime,valuenum\n7,1,51222,2150-01-01 08:00,9\n7,2,51222,2151-01-01 08:00,9\n"
    assert read(mimic).persons == {"7/1": "7", "7/2": "7"}
    assert read(mimic, column=["hadm_id=patient_id"]).persons == {"1": "7", "2": "7"}
