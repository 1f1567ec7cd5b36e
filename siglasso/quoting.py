"""Users' own text, made safe to put in a message."""

from collections.abc import Iterable

MAX_QUOTED_CHARACTERS = 60
MAX_QUOTED_ITEMS = 20


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, with control characters escaped, and cut short if long."""
    return repr(text if len(text) <= MAX_QUOTED_CHARACTERS else text[:MAX_QUOTED_CHARACTERS] + "…")


def quoted_list(texts: Iterable[str]) -> str:
    """The first 20 texts, each quoted, and a count of the rest. With no texts, it is the word "none"."""
    items = list(texts)
    more = f" and {len(items) - MAX_QUOTED_ITEMS} more" if len(items) > MAX_QUOTED_ITEMS else ""
    return ", ".join(map(quoted, items[:MAX_QUOTED_ITEMS])) + more or "none"
