"""The kinds of event, and the statuses of a delivery."""

from typing import Literal, get_args

AlertKind = Literal["alert.raised", "alert.acknowledged", "alert.resolved"]
EpisodeKind = Literal["episode.raised", "episode.acknowledged", "episode.resolved"]
WebhookKind = Literal[AlertKind, EpisodeKind]
ALERT_KINDS: tuple[AlertKind, ...] = get_args(AlertKind)
EPISODE_KINDS: tuple[EpisodeKind, ...] = get_args(EpisodeKind)
WEBHOOK_KINDS: tuple[WebhookKind, ...] = get_args(WebhookKind)
EVENT_KINDS = ("estimate", "estimate.ended", *WEBHOOK_KINDS)
REPORT_KIND = "estimate.report"
"""An estimate that is queued for one webhook. It is pruned with the other estimates, and is not in the stream."""
DeliveryStatus = Literal["pending", "delivered", "failed", "lapsed"]
