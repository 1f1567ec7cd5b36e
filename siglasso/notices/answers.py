"""The base of every answer that has `warnings`."""

from typing import Any

from pydantic import BaseModel, Field, computed_field, model_validator

from siglasso.notices.base import Notice, messages_of, text_only


class WithNotices(BaseModel):
    """An answer with `notices`, and their messages as `warnings`."""

    notices: list[Notice] = Field([], description="The same as `warnings`, each with a stable code.")

    @computed_field(json_schema_extra={"default": []})  # type: ignore[prop-decorator]
    @property
    def warnings(self) -> list[str]:
        """What to know before relying on this answer."""
        return messages_of(self.notices)

    @model_validator(mode="before")
    @classmethod
    def _from_stored_warnings(cls, data: Any) -> Any:
        if isinstance(data, dict) and "notices" not in data and "warnings" in data:
            return data | {"notices": list(map(text_only, data["warnings"]))}
        return data
