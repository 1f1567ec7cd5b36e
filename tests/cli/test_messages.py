import json
import re
import shlex
from pathlib import Path

import pytest

from app.cli.cautions import tell_cautions, tell_left_out
from app.cli.flags import with_flags
from siglasso.client import Client
from siglasso.formats.bytes.strict_json import describe_faults
from siglasso.formats.options import Choices
from siglasso.notices import as_notice, notice, remedy, values
from tests.releases.surface import commands
from tools.reading_options import generated_sources

NEW_FIELDS = {"notices", "common_notices", "notice", "skipped_counts"}


def test_every_reading_option_has_a_flag():
    names = {*Choices.model_fields, "profile"}
    flags = commands()
    for command in ("predict", "preview", "train", "evaluate", "profiles save"):
        assert {f"--{name.replace('_', '-')}" for name in names} <= set(flags[f"siglasso {command}"])


def test_the_code_generated_from_the_reading_options_is_current():
    stale = [path.name for path, source in generated_sources().items() if path.read_text() != source]
    assert stale == [], "Run `make reference`."


def example(name, setting):
    return notice("example", "As in {example}.", example=values.option(name, setting))


def fault(*place):
    return {"type": "other", "loc": place, "msg": "Bad"}


@pytest.mark.parametrize(
    ("told", "shown"),
    [
        (notice("example", "Set {option:date_order}, or {option:features}."), "Set --date-order, or --feature."),
        (
            notice("example", "Unclear. {remedy}", remedy=remedy("decimal", "to comma")),
            "Unclear. Set --decimal to comma.",
        ),
        (example("decimal", "comma"), "As in --decimal comma."),
        (example("column", "keep=time"), "As in --column keep=time."),
        (example("where", "Unit name=ICU"), "As in --where 'Unit name=ICU'."),
        (example("column", "$(x) it's=time"), """As in --column '$(x) it'"'"'s=time'."""),
        (example("missing", "fhr=0"), "As in --missing fhr=0."),
        (describe_faults([fault("query", "timezone"), fault("column", 0)]), "--timezone: Bad. --column: Bad."),
        (notice("example", "It has {name}. Use {option:unit}.", name=values.header("a `sheet` keep=1")), None),
        (as_notice("text_only", "Set `sheet`, as in sheet={x}."), None),
    ],
)
def test_options_become_flags_but_not_in_the_users_own_text(told, shown):
    assert with_flags(told) == (shown or told.message)


def test_warnings_are_grouped_only_if_they_differ_in_nothing_but_figures(capsys):
    def printed(warning_of):
        patients = [{"id": f"p{n}", "notices": [vars(warning_of(n))], "skipped": []} for n in range(5)]
        tell_cautions({"patients": patients, "common_notices": [], "skipped": []})
        return capsys.readouterr().err.splitlines()

    def level(n, code="level", channel="spo2", template="{level} at {time}, {count} times."):
        time = values.instant(f"2026-03-0{n + 1}T09:00:00Z")
        return notice(code, template, level=values.quantity(channel, 90 + n, "%"), time=time, count=n)

    assert printed(level) == [
        "Warning for 5 patients (p0, p1, p2 and 2 more), with the figures of the first: "
        "90 % at 2026-03-01T09:00:00Z, 0 times."
    ]
    assert len(printed(lambda n: level(n, code="level" if n else "other"))) == 2
    assert len(printed(lambda n: level(n, channel="spo2" if n else "haematocrit"))) == 2
    assert len(printed(lambda n: level(n, template="{level} is low." if n else "{level} is high."))) == 2
    assert len(printed(lambda n: notice("stale", "{name} is stale.", name=values.channel(f"lead {n}")))) == 5


def as_an_older_service_answers(answer):
    return json.loads(answer, object_hook=lambda part: {key: part[key] for key in part if key not in NEW_FIELDS})


def test_an_older_services_text_is_shown_as_it_is(siglasso, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = "a,2026-03-01T09:00,80,clotted\na,2026-03-01T10:00,999,\n"
    Path("bed.csv").write_text(f"patient_id,time,heart_rate,haemoglobin\n{rows}")

    def in_its_words(printed):
        assert "--timezone" in printed
        return printed.replace("--timezone", "`timezone`")

    previewed = siglasso("preview", "bed.csv", "--local", "--json")
    tell_left_out(as_an_older_service_answers(previewed.out))
    assert capsys.readouterr().err == in_its_words(previewed.err)

    predicted = siglasso("predict", "bed.csv", "--local", "--format", "json")
    as_csv = siglasso("predict", "bed.csv", "--local", "--format", "csv").out
    monkeypatch.setenv("SIGLASSO_API_KEY", "key")
    monkeypatch.setattr(Client, "predict", lambda *_, **__: as_an_older_service_answers(predicted.out))
    older = siglasso("predict", "bed.csv", "--format", "csv")
    assert (older.out, older.err) == (as_csv, in_its_words(predicted.err))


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
