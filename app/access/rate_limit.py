"""Token buckets, one per caller and process. For the event loop only."""

import math
import time

MAX_BUCKETS = 100_000


class RateLimiter:
    def __init__(self) -> None:
        self._buckets: dict[str, tuple[float, float]] = {}

    def wait_seconds(self, name: str, per_minute: int) -> int:
        """Take a turn and return 0, or return how long until there is one. A minute's worth may come at once."""
        moment = time.monotonic()
        tokens, then = self._buckets.pop(name, (per_minute, moment))
        tokens = min(tokens + (moment - then) * per_minute / 60, per_minute)
        self._buckets[name] = (tokens - 1 if tokens >= 1 else tokens), moment
        if len(self._buckets) > MAX_BUCKETS:
            del self._buckets[next(iter(self._buckets))]
        return 0 if tokens >= 1 else math.ceil((1 - tokens) * 60 / per_minute)
