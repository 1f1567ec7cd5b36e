"""A version's report, in brief."""

from app.cli.output import say
from siglasso.client.types import Report, Version
from siglasso.display import report_sections


def say_report(report: Report) -> None:
    for section in report_sections(report):
        for line in ("", *section.lines()):
            say(line)


def say_made(version: Version) -> None:
    model, number = version["model"], version["version"]
    if "production" in version["aliases"]:
        say(f"Made version {number} of {model}, which is now production.")
    else:
        say(f"Made version {number} of {model}. To put it in use: siglasso models promote {model} {number}")


def name_of(model: str, version: int) -> str:
    return f"Version {version} of {model}" if version else f"Model {model}"
