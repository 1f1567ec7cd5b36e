"""Messages are written for the service and the library. Here the options that they name become flags."""

import re
import shlex

from siglasso.client.types import ReadOptions
from siglasso.mentions import mention_pattern

_OTHERS = "at last limit offset coverage below above fall threshold_target treatments depth horizon_hours window_hours"
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in (*ReadOptions.__annotations__, *_OTHERS.split())}
_FLAGS |= {"features": "--feature", "targets": "--target", "kinds": "--kind"}
_MENTION = mention_pattern(_FLAGS)


def with_flags(message: str) -> str:
    return _MENTION.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    if found["example"]:
        return f"{_FLAGS[found['example']]} {shlex.quote(found['pair']) if found['pair'] else ''}"
    if name := found["name"] or found["fault"]:
        return f"{_FLAGS[name]} {found['value'] or ''}".rstrip()
    return found[0]
