"""The requests and answers of the routes under /v1/feeds."""

from datetime import datetime

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, computed_field

from siglasso.clinical.channels import KNOWN_CHANNELS
from siglasso.clinical.names import common_meaning


class _OfSender(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    actor: str = Field(description="The key or the MLLP connection, as the audit trail names it.")
    application: str = Field(description="For HL7, MSH-3 and MSH-4.")


class SenderOut(_OfSender):
    """A sender of live readings, and how much of what it sent could be used."""

    first_at: datetime
    last_at: datetime = Field(description="When its last message came.")
    messages: int
    refused: int = Field(description="Messages of which nothing was stored.")
    stored: int = Field(description="Readings.")
    skipped: int = Field(description="Readings and other parts that were left out.")


class UnknownCodeOut(_OfSender):
    """A code that names no channel, with the sender that last sent it."""

    system: str
    code: str
    display: str
    count: int
    last_at: datetime

    @computed_field(description="The channel that its text commonly means. Check it before you map it.")  # type: ignore[prop-decorator]
    @property
    def likely_channel(self) -> str | None:
        meaning = common_meaning(self.display) or common_meaning(self.code)
        return meaning.channel if meaning and meaning.channel in KNOWN_CHANNELS else None


class KeptMessage(_OfSender):
    """A message that was refused or partly left out, and why."""

    id: str
    received_at: datetime
    is_refused: bool
    loses_result: bool = Field(description="Whether it may hold a result that no patient's record has heard of.")
    reasons: dict[str, int]


class KeptContent(KeptMessage):
    """A kept message, with its text."""

    text: str | None = Field(description="Only what the service reads of it. Null if that could not be kept.")


class ReadAgainRequest(BaseModel):
    """Which kept messages to read again."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{}]})

    ids: list[str] | None = Field(None, max_length=500, description="By default all, the newest first.")
    actor: str | None = None
    application: str | None = None
    before: AwareDatetime | None = Field(None, description="The `next` of an earlier answer.")


class ReadAgain(BaseModel):
    """What came of reading kept messages again."""

    messages: int
    stored: int = Field(description="Readings that were new.")
    still_kept: int = Field(description="Of these messages, those of which something is still left out.")
    next: datetime | None = Field(description="Set if more remain: send it as `before`.")
