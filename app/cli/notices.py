"""Takes the notices out of a service's answer. An older service sends only their text, which is kept as it is."""

from collections.abc import Mapping
from typing import Any

from siglasso.client.types import LeftOut, Skipped
from siglasso.notices import Notice, text_only


def notices_of(answer: Mapping[str, Any]) -> list[Notice]:
    """The notices behind an answer's `warnings`."""
    if "notices" in answer:
        return [Notice.from_json(told) for told in answer["notices"]]
    return [text_only(warning) for warning in answer.get("warnings", [])]


def common_notices_of(prediction: Mapping[str, Any]) -> list[Notice]:
    """A prediction's notices that are about the file as a whole, or all of them if the service does not say which."""
    if "common_notices" in prediction:
        return [Notice.from_json(told) for told in prediction["common_notices"]]
    return [text_only(warning) for warning in prediction.get("common_warnings", prediction["warnings"])]


def reason_of(reading: Skipped) -> Notice:
    """Why a reading was left out."""
    return Notice.from_json(reading["notice"]) if "notice" in reading else text_only(reading["reason"])


def counts_by_reason(answer: LeftOut) -> list[tuple[Notice, int]]:
    """Each reason for leaving readings out, with how many it applied to."""
    if "skipped_counts" in answer:
        return [(Notice.from_json(entry["notice"]), entry["count"]) for entry in answer["skipped_counts"]]
    return [(text_only(reason), count) for reason, count in answer["skipped_by_reason"].items()]
