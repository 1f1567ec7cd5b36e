"""Notices that are stored beside their texts, as further keys of a JSON column."""

from typing import Any

from pydantic import BaseModel, model_validator

from siglasso.notices import Notice, text_only

_NOTICE_FIELD_OF_TEXT = {"message": "notice", "resolution": "resolution_notice", "problem": "problem_notice"}


class NoticesBesideTexts(BaseModel):
    """The base of a schema whose `message`, `resolution` or `problem` has a notice beside it.

    An earlier release stored the text alone, and may have changed it under a notice. The text then stands for itself.
    """

    @model_validator(mode="before")
    @classmethod
    def _match_notices_to_texts(cls, data: Any) -> Any:
        """Give each text its stored notice if that still says the same, and otherwise one that holds only the text."""
        if not isinstance(data, dict):
            return data
        return data | {
            notice_field: notice_saying(data[text_field], data.get(notice_field))
            for text_field, notice_field in _NOTICE_FIELD_OF_TEXT.items()
            if text_field in data
        }


def notice_as_json(notice: Notice) -> dict[str, Any]:
    """Return a notice as a JSON column holds it, which is also how the API shows it."""
    return {"code": notice.code, "message": notice.message, "template": notice.template, "values": notice.values}


def notice_saying(text: str | None, stored: Notice | dict[str, Any] | None) -> Notice | None:
    """Return the stored notice if its message is this text, and otherwise one that holds only the text.

    With no text it is None.
    """
    if text is None:
        return None
    notice = Notice.from_json(stored) if isinstance(stored, dict) else stored
    return notice if notice is not None and notice.message == text else text_only(text)
