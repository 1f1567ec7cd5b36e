"""What the API tells of a data set."""

from datetime import datetime

from pydantic import Field

from siglasso.clinical.channels import Channel
from siglasso.formats.left_out import WithSkipped
from siglasso.formats.times import TimeKind


class ChannelSummary(Channel):
    """A channel of a data set, with how many patients and readings it has."""

    patients: int
    readings: int


class DatasetSummary(WithSkipped):
    """What a data set holds, and what was left out of it."""

    patients: int
    readings: int
    time_kind: TimeKind
    channels: dict[str, ChannelSummary]

    @property
    def patients_per_channel(self) -> dict[str, int]:
        return {name: channel.patients for name, channel in self.channels.items()}

    @property
    def readings_per_channel(self) -> dict[str, int]:
        return {name: channel.readings for name, channel in self.channels.items()}


class Dataset(DatasetSummary):
    """A stored data set: what it holds, and what was left out of it."""

    id: str
    content_hash: str = Field(description="SHA-256 of the readings kept, whatever their order or the file's format.")
    created_at: datetime
