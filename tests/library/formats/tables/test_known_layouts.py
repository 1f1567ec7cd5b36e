import csv
from datetime import datetime
from pathlib import Path

import pytest

from siglasso.clinical.channels import KNOWN_CHANNELS, LABORATORY_CHANNELS
from siglasso.clinical.names import name_key, split_brackets
from siglasso.clinical.units import find_conversion
from siglasso.formats.options import ReaderOptions
from siglasso.formats.reader import read_file
from siglasso.formats.tables.known.schema import items_of, known_layouts
from tests.library.formats.tables.helpers import read, zipped

EXPORTS = Path(__file__).parent / "exports"
"""Each folder has a database's own headers and invented values."""
SOURCES = [source for layout in known_layouts().values() for source in layout.sources]
ITEM_FILES = sorted({source.items for source in SOURCES if source.items})
ROLES = {"patient_id", "stay", "time", "channel", "value", "unit", "comparator", "revised"}
ROLES |= {"person_id", "time_of_day", "birth_date", "birth_year", "age_year"}

# By export: its layout, and each patient's readings by time. A time with no date is on 1 January 2150.
EXPECTED = {
    "mimic-iii": (
        "mimic-iii",
        {
            ("1", "08:00"): {"age": 60, "sex": 0, "heart_rate": 88, "temperature": 37},
            ("1", "09:00"): {"haemoglobin": 10.2},
            ("1", "10:00"): {"temperature": 38},
            ("1", "11:00"): {"urine_output": 70, "blood_loss": 400},
            ("1", "12:00"): {"fluids": 125},
            ("1", "14:00"): {"red_cells": 280},
            ("1", "15:00"): {"haemoglobin": 9.1},
            ("2", "09:00"): {"age": 91, "sex": 1, "platelets": 210},
        },
    ),
    "mimic-iv": (
        "mimic-iv",
        {
            ("1/11", "08:00"): {"age": 60, "sex": 1, "respiratory_rate": 22, "temperature": 37},
            ("1/11", "09:00"): {"haemoglobin": 6.4},
            ("1/11", "10:30"): {"fluids": 500},
            ("1/11", "11:00"): {"urine_output": 70},
            ("1/11", "12:00"): {"red_cells": 280},
            ("1/12", "2152-01-01 09:00"): {"age": 62, "sex": 1, "haemoglobin": 12.5},
        },
    ),
    "eicu": (
        "eicu",
        {
            ("501", -1): {"age": 90, "sex": 0, "weight": 61, "haemoglobin": 10.4},
            ("501", 0.5): {"spo2": 97, "heart_rate": 88},
            ("501", 0.75): {"systolic_bp": 110},
            ("501", 1): {"platelets": 210},
            ("501", 1.5): {"temperature": 38, "mean_bp": 72},
            ("501", 2): {"red_cells": 300, "fluids": 500, "urine_output": 70},
        },
    ),
    "omop": (
        "omop",
        {
            ("1", "08:00"): {"age": 60, "sex": 0, "heart_rate": 88, "temperature": 37},
            ("1", "09:00"): {"haemoglobin": 10.474},
            ("1", "10:00"): {"haemoglobin": 9.8},
        },
    ),
    "meds": (
        "meds",
        {
            ("1", "08:00"): {"age": 60, "sex": 0, "heart_rate": 88, "temperature": 37},
            ("1", "09:00"): {"haemoglobin": 10.2},
            ("1", "09:40"): {"platelets": 210},
            ("1", "11:00"): {"urine_output": 70},
            ("1", "12:00"): {"red_cells": 280},
        },
    ),
    "meds-from-omop": ("meds", {("1", "08:00"): {"age": 60, "sex": 1, "haemoglobin": 9.8}}),
    "meds-from-eicu": (
        "meds",
        {("1", "08:00"): {"sex": 0, "spo2": 97}, ("1", "09:00"): {"haemoglobin": 10.4, "platelets": 210}},
    ),
    "physionet-2012": (
        "physionet-2012",
        {
            ("100001", 0): {"age": 60, "sex": 1},
            ("100001", 0.5): {"systolic_bp": 110},
            ("100001", 25.25): {"diastolic_bp": 55, "haematocrit": 31},
        },
    ),
    "physionet-2019": (
        "physionet-2019",
        {
            ("p000001", 1): {"age": 60, "sex": 0, "heart_rate": 88},
            ("p000001", 2): {"heart_rate": 95, "haemoglobin": 10.4},
        },
    ),
}


def files_of(export):
    return [path for path in sorted((EXPORTS / export).rglob("*")) if path.is_file()]


def read_export(export):
    files = {path.relative_to(EXPORTS).as_posix(): path.read_bytes() for path in files_of(export)}
    return read_file(zipped(files), ReaderOptions())


def plain_rows(frame):
    def plain(time):
        return f"{time:%Y-%m-%d %H:%M}".removeprefix("2150-01-01 ") if isinstance(time, datetime) else time

    rows = frame.select("patient_id", "time", "channel", "value").rows()
    return sorted((patient, plain(time), channel, value) for patient, time, channel, value in rows)


def is_convertible(meaning):
    channel, unit = split_brackets(meaning)
    return channel in KNOWN_CHANNELS and find_conversion(channel, KNOWN_CHANNELS[channel], unit) is not None


@pytest.mark.parametrize("export", EXPECTED)
def test_an_export_is_read_with_no_option(export):
    layout, expected = EXPECTED[export]
    readings = read_export(export)
    assert readings.layout == layout
    # A year of birth leaves the age open by up to a year.
    assert plain_rows(readings.frame) == [
        (*key, channel, pytest.approx(value, abs=1 if channel == "age" else 0.001))
        for key, values in sorted(expected.items())
        for channel, value in sorted(values.items())
    ]


@pytest.mark.parametrize("layout", ["mimic-iii", "mimic-iv"])
def test_a_label_does_not_make_urine_blood(layout):
    table = (
        "subject_id,itemid,charttime,valuenum,label,fluid\n"
        "1,51478,2150-01-01 08:00:00,300,Glucose,Urine\n"
        "1,50931,2150-01-01 08:00:00,110,Glucose,Blood\n"
    )
    assert plain_rows(read(table, layout=layout).frame) == [("1", "08:00", "glucose", 110)]


def test_an_omop_operator_makes_a_bound():
    bounds = read_export("omop").bounds
    assert plain_rows(bounds) == [("1", "12:00", "haemoglobin", 5)]
    assert bounds["bound"].to_list() == ["<"]


@pytest.mark.parametrize(
    ("export", "ignored"),
    [
        ("mimic-iii", {"DATETIMEEVENTS", "D_ITEMS"}),
        ("mimic-iv", {"icustays"}),
        ("eicu", {"apachePredVar", "infusionDrug"}),
        ("omop", {"observation", "provider"}),
        ("meds", {"codes", "subject_splits"}),
    ],
)
def test_other_tables_fit_no_source(export, ignored):
    def fits(path):
        headers = set(map(name_key, next(csv.reader(path.read_text("utf-8").splitlines()))))
        return any(
            headers.issuperset(map(name_key, source.needs)) and headers.isdisjoint(map(name_key, source.lacks))
            for source in known_layouts()[export].sources
        )

    assert {path.stem for path in files_of(export) if not fits(path)} == ignored


def test_every_layout_has_an_export():
    assert {layout for layout, _ in EXPECTED.values()} == set(known_layouts())


@pytest.mark.parametrize("name", ITEM_FILES)
def test_every_item_names_a_known_channel_in_a_convertible_unit(name):
    items = items_of(name)
    assert [item for item, meaning in (items.items | items.charted).items() if not is_convertible(meaning)] == []
    assert {split_brackets(meaning)[0] for meaning in items.charted.values()} <= set(LABORATORY_CHANNELS)


@pytest.mark.parametrize("name", ITEM_FILES)
def test_no_item_is_listed_twice(name):
    keys = [name_key(item) for item in (*items_of(name).items, *items_of(name).charted)]
    assert len(keys) == len(set(keys))


def test_every_column_has_a_known_meaning():
    meanings = {meaning for source in SOURCES for meaning in source.columns} - ROLES
    assert [meaning for meaning in meanings if not is_convertible(meaning)] == []


def test_every_omop_unit_is_one_of_some_channel():
    for unit in known_layouts()["omop"].spellings["unit_concept_id"].values():
        assert any(find_conversion(name, channel, unit) for name, channel in KNOWN_CHANNELS.items()), unit


def test_a_bound_in_a_comment_is_read_but_no_other_comment():
    header = (EXPORTS / "mimic-iv/hosp/labevents.csv").read_text().splitlines()[0]
    row = "{0},1,11,,51222,,2150-01-01 0{0}:00:00,,{1},{1},g/dL,,,,,{2}"
    cells = [(1, "", "<3.0*."), (2, "", "9"), (3, 9.5, ">12 is usual")]
    readings = read("\n".join([header, *(row.format(*one) for one in cells)]))
    assert readings.frame["value"].to_list() == [9.5]
    assert readings.bounds.select("bound", "value").rows() == [("<", 3)]


def test_a_hospitals_own_label_for_red_cells_is_read():
    header = "patientunitstayid,intakeoutputoffset,cellpath,celllabel,cellvaluenumeric\n"
    rows = [f"1,60,flowsheet|I&O|Intake (ml)|x,{label},300\n" for label in ("Volume-PRBCs irradiated", "Carbcontrol")]
    assert read(header + "".join(rows)).frame.select("channel", "value").rows() == [("red_cells", 300)]


def test_omop_says_that_it_gives_no_transfusions_unless_a_table_adds_them():
    files = {"measurement.csv": (EXPORTS / "omop/measurement.csv").read_text()}
    given = {"given.csv": "person_id,time,red_cells\n1,2150-01-01 09:00,300\n"}
    said = ["no red cells were read" in " ".join(read(zipped(own)).warnings) for own in (files, files | given)]
    assert said == [True, False]
