"""Maps a known layout's items, such as MIMIC's item numbers, to channels."""

import re
from typing import NamedTuple

from siglasso.clinical.codes import CodeMap
from siglasso.clinical.names import name_key, split_brackets
from siglasso.formats.tables.known.schema import SourceTable, items_of
from siglasso.formats.tables.vocabulary import CHOSEN, UNKNOWN, Vocabulary


class Item(NamedTuple):
    """What one item of a known layout measures. `is_charted` marks a bedside copy of a laboratory's result."""

    channel: str | None
    """None if the item is not known."""
    unit: str | None = None
    is_charted: bool = False


class ItemReader:
    """Looks up the items of one source: first in the request's `column`, then the site's codes, then the layout."""

    def __init__(self, source: SourceTable, vocabulary: Vocabulary, codes: CodeMap) -> None:
        self._item_pattern = re.compile(source.item_pattern) if source.item_pattern else None
        self._vocabulary, self._codes = vocabulary, codes
        self._items: dict[str, Item] = {}
        self._channels_by_pattern = items_of(source.items).patterns if source.items else {}
        if source.items:
            listed = items_of(source.items)
            for is_charted, channels in ((False, listed.items), (True, listed.charted)):
                self._items |= {name_key(item): Item(*split_brackets(channels[item]), is_charted) for item in channels}

    def read(self, written: str) -> Item:
        """Find the channel and unit of an item, as it is written in a table's cell."""
        parts = match.groupdict() if self._item_pattern and (match := self._item_pattern.search(written)) else {}
        names = [written.strip()]
        if item := parts.get("item"):
            names.append(item)
        unit = parts.get("unit") or None
        meanings = [self._vocabulary.channel(name) for name in names]
        listed = self._items.get(name_key(names[-1])) or self._by_pattern(names[-1])
        for name, meaning in zip(names, meanings, strict=True):
            if meaning.rank == CHOSEN:
                return Item(meaning.channel, meaning.unit or unit or listed.unit, listed.is_charted)
            if self._codes.local(name):
                return Item(name, unit)
        if listed.channel or not self._item_pattern or meanings[-1].rank == UNKNOWN:
            return listed._replace(unit=listed.unit or unit)
        return Item(names[-1], unit)

    def _by_pattern(self, name: str) -> Item:
        """Look up an item that is free text, by the first of the layout's regular expressions that it matches."""
        channels = (channel for pattern, channel in self._channels_by_pattern.items() if re.search(pattern, name[:200]))
        return Item(next(channels, None))
