"""The small inputs in `cases`, each of which stands for a way to misread an export, and others of their kinds."""

import zipfile
from io import BytesIO
from pathlib import Path
from urllib.parse import parse_qs

import polars as pl
import pytest

from siglasso.errors import InvalidInputError
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.preview import preview_of
from siglasso.formats.reader import read_file

OMOP = "column=person_id=patient_id&column=measurement_concept_id=channel&column=value_as_number=value"
OMOP += "&column=3000963=haemoglobin"
EICU = "column=patientunitstayid=patient_id&column=observationoffset=time"
INFUSION = "column=itemid=channel&column=amount=value&column=endtime=time&column=225168=red_cells"
SHORT = {"haemoglobin": "hb", "heart_rate": "hr"}
MIMIC, EIGHT = "subject_id,charttime,itemid,valuenum", "2150-01-01 08:00"
LONG = "patient_id,time,channel,value"


def archive(**files):
    packed = BytesIO()
    with zipfile.ZipFile(packed, "w") as target:
        for name, text in files.items():
            target.writestr(f"{name}.csv", text)
    return packed.getvalue()


def read(given, query=""):
    """The readings in short, and all that the preview says. `given` is a case's name, or a file's content."""
    if isinstance(given, str):
        given = (
            given.encode() if "\n" in given else next((Path(__file__).parent / "cases").glob(f"{given}*")).read_bytes()
        )
    several = ("column", "sheet", "keep", "where", "missing")
    choices = {name: settings if name in several else settings[0] for name, settings in parse_qs(query).items()}
    preview = preview_of(read_file(given, ReaderOptions(Choices(**choices))), 100, 0)

    def short(reading):
        time = f"{reading.time:.3g}" if isinstance(reading.time, float) else reading.time[5:16]
        return f"{reading.patient_id} {time} {SHORT.get(reading.channel, reading.channel)} {reading.value:.4g}"

    return "; ".join(sorted(map(short, preview.readings))), " ".join([*preview.warnings, *preview.skipped_by_reason])


@pytest.mark.parametrize(
    ("given", "query", "expected", "words"),
    [
        ("time-column-with-1899", "", "a 03-14T07:30 hb 12.4; a 03-15T06:00 hb 7.1; a 03-15T08:00 hr 110", ""),
        ("MRN,Date,Time,Hb\na,2026-03-14,1900-01-01T07:30:00,9\n", "", "a 03-14T07:30 hb 9", ""),
        ("MRN,Date,Time,Hb\na,14/03/2026,2026-03-15 07:30,9\n", "", "a 03-15T07:30 hb 9", "'Date' and 'Time' give"),
        (
            "two-stays",
            "column=stay_id=patient_id",
            "100 0 hb 13; 100 0 hr 80; 100 4 hr 82; 200 0 hb 7; 200 0 hr 120; 200 4 hr 125",
            "",
        ),
        ("MRN,visit_id,hours,HR\na,1,0,80\na,2,90,70\n", "", "a 0 hr 80; a 90 hr 70", "column=visit_id=stay"),
        ("revised-result", "", "a 6 hb 12.9; a 6 hb 7.1; a 7 hr 100", "12.9 and 7.1 of haemoglobin at time 6"),
        ("hr-column", "column=hr=ignore", "a 03-14T14:00 hb 10.4; a 03-14T14:00 hr 120", ""),
        ("MRN,time,HR,Pulse\na,0,80,82\n", "", "a 0 hr 80; a 0 hr 82", "'HR', 'Pulse' are both read as"),
        ("MRN,time,HR\na,0,80\nmrn,Time,HR\nb,0,70\n", "", "a 0 hr 80; b 0 hr 70", ""),
        ("excel-half", "", None, "Excel may have swapped the day and month"),
        ("ids-differ", "", "00123 03-14T08:00 hr 88; 123 03-14T07:00 hb 7.1", "differ only in leading zeros"),
        (archive(a="MRN,time,HR\n12.0,0,80", b="MRN,time,Hb\n12,0,9"), "", None, "a final .0"),
        (archive(a="MRN,time,HR\n1\u00a02,0,80", b="MRN,time,Hb\n1 2,0,9"), "", None, "spaces"),
        ("eicu-offset", EICU, "501 0.0833 hb 10.4; 501 0.0833 hr 88; 501 2 hr 95", ""),
        ("caseid,Time,HR\n1,2,80\n", "column=caseid=patient_id", "1 2 hr 80", "taken as hours. Set `time_unit`"),
        ("mimic-error", "", "1 01-01T08:00 hb 10.2", "left out: 1"),
        ("MRN,time,HR,bad\na,0,80,no\na,1,20,yes\n", "column=bad=error", "a 0 hr 80", "'bad'"),
        ("omop-operator", OMOP, "1 03-01T08:00 hb 10.2", "reported as <5"),
        (f"{LONG},operator\na,0,Hb,5,4171756\na,1,Hb,9,=\n", "", "a 1 hb 9", "the comparator '4171756' is not known"),
        ("omop-unit", OMOP, "1 03-01T08:00 hb 10.47", ""),
        (f"{LONG},dose_uom\na,0,PRBC,2,units\n", "", "a 0 red_cells 600", ""),
        ("unused-channel", "", "a 0 hb 10.2; a 0 hr 80; a 0 pCO2 41; a 1 pCO2 44", ""),
        (f"{LONG},unit\na,0,x,1,g\na,1,x,2,g\na,2,x,3,kg\n", "", "a 0 x 1; a 1 x 2", "no conversion from 'kg'"),
        ("MRN,time,HR,x,x\na,0,80,1,2\n", "", "a 0 hr 80", "ignored: 'x', 'x'"),
        ('MRN,time,HR,cost\na,0,80,"1,250"\n', "", "a 0 hr 80", "Set `decimal`"),
        (f"{LONG}\na,0,Hb,9\n" + "".join(f"a,0,c{n},1\n" for n in range(4100)), "", "a 0 hb 9", "4,100 that are not"),
        (
            "mimic-unit",
            "",
            "a 0 respiratory_rate 22; a 0 temperature 37; a 1 temperature 37.5; a 2 temperature 37.5; "
            "a 3 temperature 36.5; a 3 urine_output 70",
            "",
        ),
        ("vitals-and-labs", "sheet=Vitals&sheet=Labs", "a 03-14T07:00 hb 10.4; a 03-14T08:00 hr 88", ""),
        ("vitals-and-labs", "", "a 03-14T07:00 hb 10.4; a 03-14T08:00 hr 88", "were all read"),
        ("vitals-and-labs", "sheet=Labs", "a 03-14T07:00 hb 10.4", ""),
        ("demographics", "", "a 03-14T08:00 age 71; a 03-14T08:00 hr 88; a 03-14T08:00 sex 0", ""),
        (
            archive(a="MRN,Time,HR\na,2026-03-14 08:00,88", b="MRN,DOB,died\na,1956-03-14,1\nb,1960-01-01,0"),
            "",
            "a 03-14T08:00 age 70; a 03-14T08:00 hr 88",
            "have no readings were left out: 1",
        ),
        (archive(a="MRN,time,HR\na,0,88", b="MRN,DOB\na,1956-03-14"), "", "a 0 hr 88", "A birth date gives no age"),
        (
            "redcap",
            "column=vs_datetime=time&column=lab_datetime=time",
            "1 03-01T08:00 age 71; 1 03-01T08:00 hr 88; 1 03-01T08:00 sex 1; 1 03-01T09:00 hb 10.4",
            "",
        ),
        (
            "mimic4-value",
            "column=itemid=channel&column=51222=haemoglobin",
            "1 01-01T08:00 hb 10.2; 1 01-01T14:00 hb 6.4",
            "",
        ),
        ("low-flag", "", "a 03-01T08:00 hb 6.8; a 03-01T10:00 hb 6.4", ""),
        (
            "MRN,time,Hb,Urine\na,0,68 g/L (LL),1 L\na,1,104 g/L,\n",
            "",
            "a 0 hb 6.8; a 0 urine_output 1000; a 1 hb 10.4",
            "",
        ),
        ("own-json", "", "a 0 hr 80", ""),
        ("voided", INFUSION, "1 01-01T09:30 red_cells 280", "voided"),
        (
            f"{LONG},status\na,0,PRBC,300,Rewritten\na,0,PRBC,300,FinishedRunning\n",
            "",
            "a 0 red_cells 300",
            "rewritten",
        ),
        ("row-ids", "keep=hb&keep=heart_rate", "a 0 hb 10.4; a 0 hr 82; a 1 hr 90; b 0 hb 12.1; b 0 hr 75", "'row_id'"),
        ("MRN,time,HR,Void\na,0,80,250\n", "", "a 0 Void 250; a 0 hr 80", ""),
        ("MRN,time,HR,is_valid\na,0,80,1\na,1,20,0\n", "", "a 0 hr 80", "'is_valid' flags"),
        (f"{LONG},specimen\na,0,Glucose,90,Blood\na,1,Glucose,500,Urine\n", "", "a 0 glucose 90", "is not blood"),
        ("MRN,time,HR\na,0,80\n", "where=MRN=b", "", "`where` leaves no row"),
        (
            archive(a="MRN,visit_id,time,Hb\na,1,0,13\na,2,0,7\nb,1,0,10", b="MRN,Age\na,80\nb,25"),
            "column=visit_id=stay",
            "a/1 0 age 80; a/1 0 hb 13; a/2 0 age 80; a/2 0 hb 7; b 0 age 25; b 0 hb 10",
            "",
        ),
        (
            archive(a="MRN,time,HR\na,2026-03-14T08:00Z,88", b="MRN,DOB\na,14/03/56"),
            "",
            "a 03-14T08:00 age 70; a 03-14T08:00 hr 88",
            "",
        ),
        (
            f"{MIMIC},unit,status,age\n1,{EIGHT},51222,6.5,mmol/L,,70\n1,2150-01-01 09:00,51222,4,,cancelled,70\n",
            "",
            "1 01-01T08:00 age 70; 1 01-01T08:00 hb 10.47",
            "",
        ),
        (
            f"{MIMIC},stay_id,error,patient_id\n1,{EIGHT},51222,9,1,0,a\n1,{EIGHT},51222,4,1,1,a\n",
            "",
            "a 01-01T08:00 hb 9",
            "",
        ),
        (f"{MIMIC},label\n1,{EIGHT},7,9,Hb\n", "", "1 01-01T08:00 hb 9", ""),
        (
            archive(
                a=f"{MIMIC},hadm_id\n1,{EIGHT},220045,80,10",
                b=f"{MIMIC},hadm_id\n1,{EIGHT},51222.0,9,10.0",
                c=f"subject_id,charttime,SpO2\n1,{EIGHT},97",
            ),
            "",
            "1 01-01T08:00 hb 9; 1 01-01T08:00 hr 80; 1 01-01T08:00 spo2 97",
            "",
        ),
        (
            "subject_id,endtime,itemid,amount,orderid\n"
            + "".join(f"1,{EIGHT},225168,350,{order}\n" for order in (1, 2, 2)),
            "",
            "1 01-01T08:00 red_cells 700",
            "",
        ),
        (
            "person_id,measurement_concept_id,measurement_date,measurement_time,value_as_number,unit_concept_id\n1,3000963,2026-03-01,08:00,9,8713.0\n",
            "",
            "1 03-01T08:00 hb 9",
            "",
        ),
        (
            "patient_id,time,code,value,units\na,0,Hb,6.5,mmol/L\na,1,ABG//PH,7.3,\n",
            "",
            "a 0 hb 10.47; a 1 ABG//PH 7.3",
            "",
        ),
        ("patient_id,time,HR,O2Sat,Hgb,ICULOS\na,5,80,,,1\n", "", "a 5 ICULOS 1; a 5 hr 80", ""),
        (f"sep=,\nExtract of March\n\n{MIMIC}\n1,{EIGHT},51222,9\n", "", "1 01-01T08:00 hb 9", "above the header"),
        ("zero-means", "", None, "missing=fetal_rate=0"),
        ("MRN,time,x,sex\na,0,0.0,0\na,1,5,0\n", "missing=0", "a 0 sex 0; a 1 x 5", ""),
        ("MRN,time,x,y\na,0,9999,9999\n", "missing=x=9999", "a 0 y 9999", ""),
        (
            f"{LONG},site\na,0,HR,80,A\na,1,HR,81,B\na,2,HR,82,C\n",
            "where=site=a&where=site=C",
            "a 0 hr 80; a 2 hr 82",
            "",
        ),
        (f"{LONG},site\na,0,HR,80,A\na,1,HR,81,\n", "where=site!=A&keep=hr,spo2&keep=Hb", "a 1 hr 81", "names 'Hb'"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_read_and_said(given, query, expected, words):
    found, said = read(given, query)
    assert expected is None or found == expected
    assert words in said


@pytest.mark.parametrize(
    ("given", "query", "words"),
    [
        ("two-stays", "", ["column=stay_id=patient_id"]),
        ("hr-column", "", ["'hr', 'heart_rate'", "far apart"]),
        ("repeated-header", "", ["row 3", "second, different header"]),
        ("MRN,time,HR,MAP\na,0,80,70\n,,,\nMRN,time,Hb,\na,0,9,\n", "", ["row 4", "another table"]),
        (f"{LONG},unit_code\na,0,Hb,6.5,8753\n", "", ["'unit_code'", "to unit or to ignore"]),
        ("MRN,time,HR,bad\na,0,80,0.4\n", "column=bad=error", ["no flag", "`where`"]),
        ("patient_id,time,HR,,MRN,Collected,Hb\na,0,80,,b,5,7\n", "", ["second table"]),
        ("MRN,time,HR,MAP\na,0,80,70\nBed,Zeit,map,hr\nb,0,60,130\n", "", ["row 3", "another table"]),
        (archive(a="MRN,stay_id,time,HR\na,1,0,88", b="MRN,stay_id,time,Hb\na,2,0,9"), "", ["column=stay_id=stay."]),
        (
            "subject_id,icustay_id,charttime,itemid,valuenum\n1,7,0,220045,80\n1,8,0,220045,90\n",
            "",
            ["icustay_id=stay"],
        ),
        ("MRN,time,HR\na,0,80\n", "where=ward=4", ["'ward'", "no table's header"]),
        ("MRN,time,HR\na,0,80\n", "layout=mimic-iv", ["'itemid'", "`layout`"]),
        ("MRN,Age,Sex\na,71,F\n", "", ["time column"]),
        (archive(a="MRN,time,HR\na,0,88", b="MRN,Taken,Age,Hb\na,1,71,6"), "", ["'b.csv'", "time column"]),
        ("MRN,a,b,HR\n1,0,1,80\n", "column=a=time&column=b=time", ["more than one column for time"]),
        ("Who,When,Test,Outcome\na,0,Hb,9\n", "", ["time column", "a value column", "a patient_id column"]),
        ("Bed,Time,Hb,x,y\n4,03/04/2026 08:00,9,<,void\n", "", ["comparator", "status", "patient_id", "date_order"]),
        (archive(a="MRN,When,HR\na,0,88", b="MRN,time,Test\na,1,Hb"), "", ["'a.csv'", "'b.csv'"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_one_refusal_names_all_that_is_wrong(given, query, words):
    with pytest.raises(InvalidInputError) as refusal:
        read(given, query)
    assert [word for word in words if word not in refusal.value.detail] == []


def test_a_rows_number_is_no_channel_and_named_zeros_are_no_readings():
    assert "row_id" not in read("row-ids")[0]
    values = [reading.split()[-1] for reading in read("zero-means", "missing=fetal_rate=0")[0].split("; ")]
    assert sorted(values) == ["139", "140", "141", "143"]
    assert "zeros" not in read("MRN,time,dose\na,0,0\na,1,5\na,2,10\na,3,20\n")[1]


def test_a_typed_time_of_day_takes_its_date_from_the_date_column():
    cells = pl.DataFrame({"MRN": ["a"], "Date": ["2026-03-14"], "Time": ["1899-12-30 07:30"], "Hb": [9]})
    cells.with_columns(pl.col("Date").str.to_date(), pl.col("Time").str.to_datetime()).write_parquet(file := BytesIO())
    assert read(file.getvalue())[0] == "a 03-14T07:30 hb 9"


def test_the_label_of_an_item_that_is_not_listed_names_no_known_channel():
    rows = [
        "1,51480,Hematocrit,2150-01-01 08:00,3",
        "1,51221,Hematocrit,2150-01-01 08:00,30",
        "1,1,pH,2150-01-01 08:00,7",
    ]
    found, _ = read("\n".join(["subject_id,itemid,label,charttime,valuenum", *rows]))
    assert found == "1 01-01T08:00 Hematocrit #51480 3; 1 01-01T08:00 haematocrit 30; 1 01-01T08:00 pH 7"
