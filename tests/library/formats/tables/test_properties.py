"""Whatever is sent, the outcome is finite readings or a refusal.

A reader that refused everything would meet that, so each test also counts the altered files that gave readings. The
least that it asks for is well below the usual count, since Hypothesis may draw other examples.
"""

import gzip

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from siglasso.errors import RefusalError
from tests.library.formats.tables.helpers import LONG, parquet, read, rows, tarred, workbook, zipped

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))

SOUND_ROWS = {
    "id,time,channel,value,unit": "a,0,Hb,9,g/dL",
    "MRN,date,time,Hb (g/L),BP": "a,2026-03-01,07:30,104,120/80",
    "time,sex,x,status": "0,F,1.5,final",
    "id,day,Hb,Hb unit,operator": "a,2026-03-01,104,g/L,=",
    "time (min),test,result,status": "30,Hb,9,final",
    "id,time,,age,x": "a,0,,60,1.5",
}
"""By header, a row that gives readings. Rows of random cells alone next to never do."""
WORDS = '|a|0|1.5|1,250|1.250|<5|-1|1e999|nan|NA|120/80|/|F|Hb|BP|RecordID|g/L|cancelled|corrected|07:30|46095|"| '
WORDS += "|2026-03-01|2026-10-25 01:30|03/04/26|9999-12-31T23:59:59Z|20260301|٣|9 g/dL|1e300"
CELLS = st.sampled_from(WORDS.split("|")) | st.text(max_size=4)
CHANGED_CELLS = st.dictionaries(st.integers(0, 4), CELLS)
"""By column, the cells to put in a sound row: anything from none of them to all."""
CHOICES = st.fixed_dictionaries(
    {"patient_id": st.just("p")},
    optional={
        "timezone": st.just("Europe/London"),
        "date_order": st.sampled_from(["dmy", "mdy", "ymd"]),
        "decimal": st.sampled_from(["point", "comma"]),
        "time_unit": st.sampled_from(["hours", "days", "excel", "unix"]),
    },
)
TEXT = LONG + 'a,2026-03-01T07:30Z,haemoglobin,104,"g/L"\nb,2026-03-01T08:30Z,x,1,\n'
FILES = [TEXT.encode(), TEXT.encode("utf-16"), gzip.compress(TEXT.encode(), mtime=0)]
FILES += [zipped({"a.csv": TEXT}), tarred({"a.csv": TEXT}), workbook(s=[["id", "time", "HR"], ["a", 0, 80]])]


def gives_readings(content, **choices):
    """Whether a file is accepted and has readings, which must then be whole and finite."""
    try:
        frame = read(content, **choices).frame
    except RefusalError:
        return False
    assert frame["value"].is_finite().all()
    assert not any(column.has_nulls() for column in frame)
    return len(frame) > 0


def test_any_cells():
    accepted = []

    @settings(seeded, max_examples=200)
    @given(st.sampled_from(list(SOUND_ROWS)), st.lists(CHANGED_CELLS, max_size=4), CHOICES, st.booleans())
    def check(header, changed_rows, choices, as_workbook):
        sound = list(enumerate(SOUND_ROWS[header].split(",")))
        table = [
            header.split(","),
            *([changed.get(column, cell) for column, cell in sound] for changed in changed_rows),
        ]
        content = workbook(s=table) if as_workbook else "\n".join(";".join(row) for row in table)
        accepted.append(gives_readings(content, **choices) and any(changed_rows))

    check()
    assert sum(accepted) >= 20


def test_any_damage():
    accepted = []

    @settings(seeded, max_examples=200)
    @given(
        st.sampled_from(range(len(FILES))), st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), max_size=3)
    )
    def check(file, changes):
        content = bytearray(FILES[file])
        for place, byte in changes:
            content[int(place * len(content))] = byte
        accepted.append(gives_readings(bytes(content)) and content != FILES[file])

    check()
    assert sum(accepted) >= 10


def test_any_damage_to_parquet():
    whole = parquet()
    accepted = []

    @settings(seeded, max_examples=15)
    @given(st.integers(4, len(whole) - 1), st.integers(0, 255))
    def check(place, byte):
        content = whole[:place] + bytes([byte]) + whole[place + 1 :]
        accepted.append(gives_readings(content) and content != whole)

    check()
    assert sum(accepted) >= 1


@settings(seeded, max_examples=30)
@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(-900, 900), st.floats(-900, 900)), min_size=1, max_size=5))
def test_long_and_wide_tables_agree(table):
    wide = "id,time,x,y\n" + "".join(f"a,{time},{x},{y}\n" for time, x, y in table)
    long = LONG + "".join(f"a,{time},x,{x},\na,{time},y,{y},\n" for time, x, y in table)
    expected = [row for time, x, y in table for row in (("a", time, "x", x), ("a", time, "y", y))]
    assert rows(wide) == rows(long) == expected
