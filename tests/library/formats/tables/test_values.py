import pytest

from siglasso.errors import InvalidInputError
from tests.library.formats.tables.helpers import LONG, parquet, read, rows, zipped


def values(content, **choices):
    return [row[2:] for row in rows(content, **choices)]


def test_every_row_is_either_read_or_reported_with_its_place():
    causes = {
        "7,1,mean_bp,0,": "plausible",
        "7,2,haemoglobin,12.5,g/mL": "g/mL",
        "7,2,haemoglobin,12.5 g/mL,": "g/mL",
        "7,2,Hb (g/L),12.5,g/dL": "two different units",
        "7,3,haemoglobin,<5,": "bound",
        "7,3,haemoglobin,haemolysed,": "not a number",
        "7,3,x,-999,": "missing",
        "7,3,Height,-1,": "missing",
        "7,3,x,5 or so,": "not a number",
        "7,3,BP,120,": "systolic/diastolic",
        "7,4,x,NaN,": "NaN",
        "7,yesterday,x,1,": "time",
        "7,1772350200,x,1,": "time",
        "NULL,5,x,1,": "patient",
        "7,6,,,": "channel",
    }
    readings = read(LONG + "7,0.5,haemoglobin,104,g/L\n\n" + "\n".join(causes))
    assert readings.frame.rows() == [("7", 0.5, "haemoglobin", 10.4)]
    assert [skip.where for skip in readings.skipped] == [f"row {row + 4}" for row in range(len(causes))]
    assert all(cause in skip.reason for skip, cause in zip(readings.skipped, causes.values(), strict=True))
    assert "<5 g/dL" in readings.warnings[0]


def test_a_wide_table_s_numbers_are_channels_and_its_text_is_not():
    readings = read("MRN,time,Name,Unit,Sex,BP,HbA1c,MCHC,SaO2\n7,1,Ann,ICU,F,120/80 (93),6,33,97\n7,0,Ann,ICU,F,,,,")
    pressures = [("systolic_bp", 120), ("diastolic_bp", 80), ("mean_bp", 93)]
    others = [("HbA1c", 6), ("MCHC", 33), ("SaO2", 97)]
    assert readings.frame.rows() == [*(("7", 1, *pair) for pair in pressures + others), ("7", 0, "sex", 0)]
    assert "'Name', 'Unit'" in readings.warnings[0]


def test_a_name_is_not_stretched_to_fit():
    names = ["hr_min", "spo2_1", "Hb A1c", "Na"]
    assert values(f"id,time,{','.join(names)}\na,0,1,1,1,1") == [(name, 1) for name in names]


def test_the_request_s_mapping_beats_the_site_s_which_beats_common_names():
    codes = {"codes": [{"code": "HB", "channel": "haemoglobin", "unit": "g/L"}, {"code": "MAP", "channel": "airway"}]}
    expected = [("haemoglobin", 10.4), ("airway", 12)]
    wide = "Bed,time,Hb,MAP\na,0,104,12"
    assert values(wide, codes=codes, column=["bed=patient_id"]) == expected
    assert values(LONG + "a,0,hb,104,\na,0,MAP,12,", codes=codes) == expected
    assert values(wide, codes=codes, patient_id="a", column=["Hb=ignore", "MAP=mean_bp (kPa)"]) == [
        ("mean_bp", pytest.approx(90, abs=0.01))
    ]
    assert "'Hbb'" in "".join(read(wide, patient_id="a", column=["Hbb=ignore"]).warnings)


@pytest.mark.parametrize("header", ["channel,value", "x,Hb"])
def test_statuses_are_heeded(header):
    name = "Hb" if header == "channel,value" else ""
    lines = [(0, 9, "Final"), (1, 5, "Cancelled"), (2, 6, ""), (2, 8, "corrected"), (3, 7, "C")]
    readings = read(f"id,time,{header},Status\n" + "".join(f"a,{t},{name},{v},{s}\n" for t, v, s in lines))
    assert (readings.frame["value"].to_list(), len(readings.skipped)) == ([9, 8], 3)


def test_a_comparator_column_makes_bounds():
    readings = read("id,time,test,comparator,result\na,0,Hb,<,5\na,1,Hb,,6")
    assert (readings.frame["value"].to_list(), readings.bounds["value"].to_list()) == ([6], [5])


def test_sex_coded_1_and_2_is_flagged():
    readings = read("id,time,sex\na,0,1\nb,0,2\nc,0,M")
    assert any("1 and 2" in warning for warning in readings.warnings)


@pytest.mark.parametrize("written", ["1,250", "1.250"])
def test_a_mark_that_may_group_thousands_follows_the_table_or_the_option(written):
    table = f"id;time;urine\na;0;{written}\n"
    with pytest.raises(InvalidInputError, match=r"row 2.*`decimal`"):
        read(table)
    as_point, as_comma = (1250, 1.25) if "," in written else (1.25, 1250)
    assert values(table, decimal="point")[0][1] == values(table + "a;1;0.5")[0][1] == as_point
    assert values(table, decimal="comma")[0][1] == values(table + "a;1,5;5")[0][1] == as_comma


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2", "lacks a header"),
        ("time,HR\n0,80", "lacks a patient_id.*`patient_id`"),
        ("id,time,Foo,value\na,0,x,1", "lacks a channel"),
        ("id,time,Foo,Bar\na,0,Hb,9", "'Foo', seems to hold the readings' channel"),
        ("id,time,Hb,State\na,0,9,cancelled", "'State', seems to hold the readings' status"),
        ("id,time,Hb,Einheit\na,0,9,mmol/L", "'Einheit', seems to hold the readings' unit"),
        ("id,time,Hb,HR,unit\na,0,9,80,mmol/L", "which channel"),
        ("id,time,Hb,Hb time\na,0,9,3", "time of its own"),
        ("id,collected,charttime,Hb\na,0,1,9", "more than one column for time"),
        ("id,time,Hb,Hb\na,0,9,9", "more than one column named"),
        ("id,time,Hb\n1.23457E+11,0,9", "row 2.*merge patients"),
        ("id,time,Hb,HR\na,0,9,\na,1,10,4,\n", "row 3, it has 5 fields"),
        ("id,time,Hb,HR\na,1,10,4,\n", "row 2, it has 5 fields"),
        (LONG + 'a,0,x,1,\n"b,0,x,1,\nc,0,x,1,', "row 3.*close every quote"),
        ("id,time,HR\nZoë,0,80\nRené,0,80".encode() + b"\xff", "not utf-8 text, from byte 31.*`encoding`"),
        (b"PAR1" + b"\xff" * 20 + parquet()[24:], "data cannot be decoded"),
        (parquet()[:-20], "cannot be read as Parquet"),
        (parquet(value=[[1.0]]), "'value' has the type"),
        (parquet(patient_id=[1.5]), "'patient_id' has the type"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_that_cannot_be_trusted_is_refused(content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read(content)


def test_stray_quotes_swallow_no_rows_and_short_rows_are_flagged():
    readings = read('id,time,HR,note\na,0,80,5" cut\na,1,81\na,2,82,6" cut\n')
    assert readings.frame["value"].to_list() == [80, 81, 82]
    assert "fewer cells" in readings.warnings[0]


def test_an_unknown_channel_with_its_own_time_refuses_a_file_only_if_it_is_asked_for():
    table = "patient_id,time,heart_rate,foo,foo time\na,0,80,3,5\n"
    readings = read(table)
    assert readings.frame["channel"].to_list() == ["heart_rate"]
    assert any("'foo' a time of its own, so both were left out" in warning for warning in readings.warnings)
    assert read(table.replace("foo", "hb"), keep=["heart_rate"]).frame["channel"].to_list() == ["heart_rate"]
    for refused, keep in ((table, ["foo"]), (table.replace("foo", "hb"), [])):
        with pytest.raises(InvalidInputError, match="a time of its own"):
            read(refused, keep=keep)


def test_a_channels_own_operator_makes_a_bound_but_a_number_under_that_name_is_a_channel():
    readings = read("patient_id,time,hb,hb_op,trop,trop_op\na,0,9,8,0.01,<\na,1,,,0.5,\n")
    assert readings.frame.select("channel", "value").sort("channel").rows() == [
        ("haemoglobin", 9),
        ("hb_op", 8),
        ("trop", 0.5),
    ]
    assert readings.bounds.select("channel", "bound", "value").rows() == [("trop", "<", 0.01)]


def test_keep_does_not_change_a_stays_id():
    table = "patient_id,visit,time,heart_rate,hb\na,1,0,80,9\na,2,0,90,\n"
    assert read(table, column=["visit=stay"], keep=["haemoglobin"]).frame["patient_id"].to_list() == ["a/1"]


@pytest.mark.parametrize(
    "files",
    [
        {"a.csv": "patient_id,hours,fhr,pH\na,0,140,7.1\na,1,130,7.1\nb,5,120,7.3\n"},
        {"a.csv": "patient_id,hours,fhr\na,0,140\na,1,130\nb,5,120\n", "b.csv": "patient_id,pH\na,7.1\nb,7.3\n"},
    ],
)
def test_an_outcome_is_put_at_the_last_reading(files):
    outcomes = read(zipped(files), at_end=["pH"]).frame.filter(channel="pH")
    assert outcomes.select("patient_id", "time", "value").rows() == [("a", 1, 7.1), ("b", 5, 7.3)]
    with pytest.raises(InvalidInputError, match="several values of it"):
        read(zipped(files), at_end=["pH", "fhr"] if len(files) > 1 else ["fhr"])


def test_minus_one_among_far_higher_values_is_warned_of():
    table = "patient_id,time,fhr\n" + "".join(f"a,{n},{v}\n" for n, v in enumerate([140, -1, 138, 141, 143]))
    assert "missing=fhr=-1" in " ".join(read(table).warnings)
