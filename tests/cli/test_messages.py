import re
import shlex
from pathlib import Path
from typing import get_args

import pytest

from app.cli.flags import with_flags
from siglasso.client import types
from siglasso.formats.options import Choices, LayoutName
from tests.releases.surface import commands


def test_every_reading_option_has_a_flag_and_a_type():
    names = {*Choices.model_fields, "profile"}
    assert get_args(types.Layout) == (*get_args(LayoutName), "none")
    flags = commands()
    for command in ("predict", "preview", "train", "evaluate", "profiles save"):
        assert {f"--{name.replace('_', '-')}" for name in names} <= set(flags[f"siglasso {command}"])


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("Set `date_order`, or `decimal=comma`.", "Set --date-order, or --decimal comma."),
        ("Map it with `column`, as in column=keep=time.", "Map it with --column, as in --column keep=time."),
        ("As in where='Unit name=ICU'.", "As in --where 'Unit name=ICU'."),
        ("Set column=ICU stay=patient_id to read it.", "Set --column 'ICU stay=patient_id' to read it."),
        ("As in missing=0 or missing=fhr=0.", "As in --missing 0 or --missing fhr=0."),
        ("query.timezone: Bad. column[0]: Long.", "--timezone: Bad. --column: Long."),
        ("The file's `sheet` and the patients' `at`.", "The file's --sheet and the patients' --at."),
        (r"""It has 'a `sheet`', "it's keep=1", 'a\' keep=2'. State it in `unit`.""", None),
    ],
)
def test_options_become_flags_but_not_in_the_users_own_text(written, shown):
    assert with_flags(written) == (shown or written)


def test_a_warning_is_printed_once_and_a_lost_result_first(siglasso, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"p{n},{hour},heart_rate,80" for n in range(6) for hour in (0, 30 + n)] + ["p5,1,haemoglobin,clotted"]
    Path("ward.csv").write_text("\n".join(["patient_id,time,channel,value", *rows]))
    lines = siglasso("predict", "ward.csv", "--local", "--at", 29).err.splitlines()
    assert lines[0].startswith("Warning for p5: 1 reading of 'haemoglobin' left out")
    assert sum("left out" in line for line in lines) == 1
    (cold,) = (line for line in lines if "No earlier haemoglobin" in line)
    assert cold.startswith("Warning for 6 patients (p0, p1, p2 and 3 more): ")

    rows = [f"p{n},0,heart_rate,80\np{n},{30 + n},haemoglobin,9" for n in range(6)]
    Path("ward.csv").write_text("\n".join(["patient_id,time,channel,value", *rows]))
    lines = siglasso("predict", "ward.csv", "--local", "--last").err.splitlines()
    (stale,) = (line for line in lines if "heart_rate is stale" in line)
    assert "6 patients (p0, p1, p2 and 3 more), with the figures of the first" in stale
    assert "up to 30 h old" in stale


def test_the_flag_that_a_message_names_works_as_printed(siglasso, tmp_path):
    (file := tmp_path / "stays.csv").write_text(
        "subject_id,Stay ID,time,heart_rate\n1,10,0,80\n1,10,4,82\n1,20,0,120\n"
    )
    flag = re.search(r"--column '[^']*'", siglasso("preview", file, "--local", code=1).err)[0]
    assert "of 2 patients" in siglasso("preview", file, "--local", *shlex.split(flag)).out


def test_preview_names_a_known_layout(siglasso, tmp_path):
    (file := tmp_path / "meds.csv").write_text(
        "subject_id,time,code,numeric_value\n1,2150-01-01T08:00,LOINC/8867-4,80\n"
    )
    assert "Layout: meds" in siglasso("preview", file, "--local").out
    assert (
        "Layout" not in siglasso("preview", file, "--local", "--layout", "none", "--column", "numeric_value=value").out
    )
