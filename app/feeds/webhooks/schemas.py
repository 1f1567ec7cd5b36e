"""Webhooks and their deliveries as the API takes and shows them."""

import re
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from app.events.schemas import ALERT_KINDS, EPISODE_KINDS, WEBHOOK_KINDS, DeliveryStatus, WebhookKind

MAX_WEBHOOKS = 50

Format = Literal["json", "hl7", "fhir"]
AlertMessage = Literal["R40", "R01"]

_ONLY_FOR = {"alert_message": "hl7", "receiving_application": "hl7", "receiving_facility": "hl7", "token": "fhir"}


class WebhookRequest(BaseModel):
    """The settings of a webhook: where to send, what, and in which format."""

    model_config = ConfigDict(
        extra="forbid", json_schema_extra={"examples": [{"url": "https://engine.example/alerts"}]}
    )

    url: str = Field(max_length=2000, description="Its host must be in SIGLASSO_WEBHOOK_HOSTS.")
    kinds: list[WebhookKind] = Field(
        list(ALERT_KINDS),
        max_length=len(WEBHOOK_KINDS),
        description="For a pager, the `episode` kinds, which are the default for `hl7` and `fhir`.",
    )
    description: str = Field("", max_length=2000)
    format: Format = Field(
        "json", description="`hl7` needs an mllp:// or mllps:// URL, and `fhir` a server's base URL."
    )
    alert_message: AlertMessage = Field("R40", description="Whether `hl7` sends alerts as ORU^R40 or as ORU^R01.")
    receiving_application: str = Field("", max_length=227, description="MSH-5, with ^ between any components.")
    receiving_facility: str = Field("", max_length=227, description="MSH-6, with ^ between any components.")
    token: SecretStr | None = Field(
        None, description="A bearer token for `fhir`, which is never shown. Left out, it stays while the URL does."
    )
    estimate_minutes: int | None = Field(None, ge=1, le=1440, description="Also send each patient's estimate so often.")

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        """Refuse a token that could not be sent in an Authorization header."""
        if token is not None and not re.fullmatch(r"[!-~]{1,8000}", token.get_secret_value()):
            raise ValueError("Give the token alone, in up to 8,000 ASCII characters with no spaces")
        return token

    @model_validator(mode="after")
    def _suits_its_format(self) -> Self:
        """Refuse another format's settings or a webhook that would send nothing, and choose the default `kinds`."""
        for name, only_format in _ONLY_FOR.items():
            if self.format != only_format and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"`{name}` is only for the format {only_format}")
        if self.format != "json" and "kinds" not in self.model_fields_set:
            self.kinds = list(EPISODE_KINDS)  # So that one result gives one page.
        if not self.kinds and self.estimate_minutes is None:
            raise ValueError("Nothing would be sent. Give `kinds` or `estimate_minutes`")
        return self


class Webhook(BaseModel):
    """A destination for alerts and estimates, without its secret or token."""

    model_config = ConfigDict(from_attributes=True)

    id: str
    url: str
    kinds: list[WebhookKind]
    description: str
    format: Format
    alert_message: AlertMessage
    receiving_application: str
    receiving_facility: str
    has_token: bool
    estimate_minutes: int | None
    created_at: datetime


class NewWebhook(Webhook):
    """A webhook that has just been created, with its secret."""

    secret: str = Field(description="Signs each `json` delivery. It is not shown again.")


class Delivery(BaseModel):
    """One event on its way to one webhook, and how its attempts have gone."""

    model_config = ConfigDict(from_attributes=True)

    id: str = Field(description="Sent as the header webhook-id, the same at each attempt.")
    event_id: int | None = Field(description="As in /v1/events; null for a test. An estimate has one of its own.")
    status: DeliveryStatus
    attempts: int
    last_outcome: str | None
    created_at: datetime
    next_attempt_at: datetime | None
    finished_at: datetime | None


class Resent(BaseModel):
    """How many deliveries were queued again."""

    queued: int = Field(description="Deliveries that had been given up, and are pending again.")
