"""The one declaration of the reading options, each of which settles something that a file can leave open.

The command line makes its flags from it as it starts, so it imports nothing that is slow to load. After changing it,
run `make reference`, which writes the fields of `Choices`, the client's types, the pages' questions and the manual.
"""

from collections.abc import Mapping
from typing import NamedTuple


class ReadingOption(NamedTuple):
    """What the API, the command line, the client and the pages need to know of one reading option."""

    description: str
    """For the API's reference, a command's help and the manual."""
    metavar: str | None = None
    """What stands for its value in a command's help, unless it has `choices`."""
    question: str | None = None
    """The label of its field on a page, or None if a page does not ask for it by itself."""
    choices: Mapping[str, str] | None = None
    """The only values that it takes, each with its label on a page, or None for free text."""
    repeatable: bool = False
    """Whether it holds a list of values."""
    in_profiles: bool = True
    """Whether a profile may save it."""


READING_OPTIONS: Mapping[str, ReadingOption] = {
    "timezone": ReadingOption(
        "The zone of times that have none. By default the site's, or UTC.",
        metavar="ZONE",
        question="Times are in the zone",
    ),
    "repeated_hour": ReadingOption(
        "Whether a time that happened twice, as the clocks went back, is the first or the second.",
        question="When the clocks went back, it was",
        choices={"first": "The first such hour", "second": "The second"},
    ),
    "zone_from": ReadingOption(
        "HL7 v2: whether a time with no zone takes the offset of its message (MSH-7), as by default, or the timezone.",
        question="A time with no zone takes",
        choices={"message": "That of its message", "timezone": "The chosen zone"},
    ),
    "date_order": ReadingOption(
        "Whether a date such as 03/04/2026 is dmy, mdy or ymd.",
        question="Dates are written",
        choices={"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"},
    ),
    "encoding": ReadingOption("The file's text encoding, such as cp1252.", metavar="NAME", question="The text is in"),
    "decimal": ReadingOption(
        "Whether a table's decimal mark is a point or a comma.",
        question="The decimal mark is",
        choices={"point": "A point: 7.5", "comma": "A comma: 7,5"},
    ),
    "time_unit": ReadingOption(
        "What a table's times count, if they are plain numbers: hours (the default), minutes, seconds, days, "
        "excel dates or unix time.",
        question="Times are",
        choices={
            "hours": "Hours",
            "minutes": "Minutes",
            "seconds": "Seconds",
            "days": "Days",
            "excel": "Excel dates",
            "unix": "Unix times",
        },
    ),
    "layout": ReadingOption(
        "The known export that the file is, or none. By default it is told from the headers.",
        choices={
            "mimic-iii": "MIMIC-III",
            "mimic-iv": "MIMIC-IV",
            "eicu": "eICU",
            "omop": "OMOP",
            "meds": "MEDS",
            "physionet-2012": "PhysioNet 2012",
            "physionet-2019": "PhysioNet 2019",
            "none": "None of these",
        },
    ),
    "sheet": ReadingOption(
        "The worksheets to read. By default all that hold a table.",
        metavar="NAME",
        question="Read the worksheet",
        repeatable=True,
    ),
    "column": ReadingOption(
        "HEADER=MEANING maps a column to a role (such as patient_id, time, channel, value or unit), to a channel, "
        "or to ignore.",
        metavar="HEADER=MEANING",
        repeatable=True,
    ),
    "keep": ReadingOption(
        "The only channels to read.", metavar="CHANNEL", question="Keep only these channels", repeatable=True
    ),
    "where": ReadingOption(
        "Only a table's rows with HEADER=VALUE, or HEADER!=VALUE, are read.",
        metavar="HEADER=VALUE",
        question="Only rows where HEADER=VALUE",
        repeatable=True,
    ),
    "missing": ReadingOption(
        "VALUE, or CHANNEL=VALUE, is what a table writes for no reading.",
        metavar="[CHANNEL=]VALUE",
        question="This value means no reading",
        repeatable=True,
    ),
    "at_end": ReadingOption(
        "Outcomes: channels with one value for each patient, which is put at their last reading.",
        metavar="CHANNEL",
        question="This outcome belongs at the last reading",
        repeatable=True,
    ),
    "patient_id": ReadingOption(
        "The patient, for a table with no column for one.",
        metavar="ID",
        question="It is all of the patient",
        in_profiles=False,
    ),
    "patient_id_type": ReadingOption(
        "HL7 v2: the type of the PID-3 identifier that names the patient, such as MR.",
        metavar="TYPE",
        question="The type of identifier",
    ),
    "patient_id_authority": ReadingOption(
        "HL7 v2: the assigning authority of the PID-3 identifier that names the patient.",
        metavar="NAME",
        question="Its assigning authority",
    ),
}
