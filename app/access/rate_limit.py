"""Token buckets, one per caller and process. For the event loop only."""

import math
import time

MAX_BUCKETS = 100_000


class RateLimiter:
    """Limits how often each named caller may make a request. Past `MAX_BUCKETS`, the longest idle is forgotten."""

    def __init__(self) -> None:
        self._buckets: dict[str, tuple[float, float]] = {}

    def wait_seconds(self, name: str, per_minute: int) -> int:
        """Count a request and return 0 if it is allowed, or else return the seconds until one will be.

        A whole minute's allowance may be used at once.
        """
        now = time.monotonic()
        tokens, counted_at = self._buckets.pop(name, (per_minute, now))
        tokens = min(tokens + (now - counted_at) * per_minute / 60, per_minute)
        is_allowed = tokens >= 1
        self._buckets[name] = (tokens - 1 if is_allowed else tokens), now
        if len(self._buckets) > MAX_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return 0 if is_allowed else math.ceil((1 - tokens) * 60 / per_minute)
