"""Prints a model's version and its accuracy report, in brief."""

from app.cli.output import say
from siglasso.client.types import Report, Version
from siglasso.display import report_sections


def say_report(report: Report) -> None:
    """Print each target's table of errors beside the baselines, with the report's notes."""
    for section in report_sections(report):
        for line in ("", *section.lines()):
            say(line)


def say_made(version: Version) -> None:
    """Say that a version was made, and how to put it in use if it is not already."""
    model, number = version["model"], version["version"]
    if "production" in version["aliases"]:
        say(f"Made version {number} of {model}, which is now production.")
    else:
        say(f"Made version {number} of {model}. To put it in use: siglasso models promote {model} {number}")


def name_of(model: str, version: int) -> str:
    """A heading that names a model's version, or only the model if it is a local file, which has no number."""
    return f"Version {version} of {model}" if version else f"Model {model}"
