"""From a known layout's items to channels."""

import re
from typing import NamedTuple

from siglasso.clinical.codes import CodeMap
from siglasso.clinical.names import name_key, split_brackets
from siglasso.formats.tables.known.schema import SourceTable, items_of
from siglasso.formats.tables.vocabulary import CHOSEN, UNKNOWN, Vocabulary


class Item(NamedTuple):
    channel: str | None
    """None if the item is not known."""
    unit: str | None = None
    is_charted: bool = False


class ItemReader:
    """The request's `column` comes first, then the site's codes, and then the layout."""

    def __init__(self, source: SourceTable, vocabulary: Vocabulary, codes: CodeMap) -> None:
        self._pattern = source.item_pattern and re.compile(source.item_pattern)
        self._vocabulary, self._codes, self._items = vocabulary, codes, dict[str, Item]()
        self._patterns = items_of(source.items).patterns if source.items else {}
        if source.items:
            listed = items_of(source.items)
            for is_charted, own in ((False, listed.items), (True, listed.charted)):
                self._items |= {name_key(item): Item(*split_brackets(own[item]), is_charted) for item in own}

    def read(self, written: str) -> Item:
        parts = found.groupdict() if self._pattern and (found := self._pattern.search(written)) else {}
        names, unit = [written.strip(), *filter(None, [parts.get("item")])], parts.get("unit") or None
        terms = [self._vocabulary.channel(name) for name in names]
        listed = self._items.get(name_key(names[-1])) or self._by_pattern(names[-1])
        for name, term in zip(names, terms, strict=True):
            if term.rank == CHOSEN:
                return Item(term.channel, term.unit or unit or listed.unit, listed.is_charted)
            if self._codes.local(name):
                return Item(name, unit)
        if listed.channel or not self._pattern or terms[-1].rank == UNKNOWN:
            return listed._replace(unit=listed.unit or unit)
        return Item(names[-1], unit)

    def _by_pattern(self, name: str) -> Item:
        return Item(next((own for pattern, own in self._patterns.items() if re.search(pattern, name[:200])), None))
