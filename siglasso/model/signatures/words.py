"""Words, which name signature terms, and the tree of their prefixes."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from siglasso.arrays import Ints

Word = tuple[int, ...]


def all_words(letters: Sequence[int], depth: int) -> list[Word]:
    """Every word of 1 to `depth` letters, by length and then alphabetically: iisignature's order."""
    return [word for length in range(1, depth + 1) for word in itertools.product(letters, repeat=length)]


def word_count(dimension: int, depth: int) -> int:
    """How many words of 1 to `depth` letters can be made from `dimension` letters."""
    return sum(int(dimension**length) for length in range(1, depth + 1))


class Nodes(NamedTuple):
    """A `WordTree` as kernels take it: an entry in each array for each word or prefix, depth first."""

    length: Ints
    letter: Ints
    """The word's last letter."""
    height: Ints
    """Letters down to the deepest descendant."""
    word: Ints
    """The index among the words that are wanted, or -1 for a mere prefix."""
    depth: int


class WordTree:
    """Some words and all their prefixes, depth first. Chen's identity needs no other term to update them."""

    def __init__(self, words: Iterable[Word]) -> None:
        self.words: Sequence[Word] = list(words)
        heights: dict[Word, int] = {}
        for word in self.words:
            for length in range(1, len(word) + 1):
                heights[word[:length]] = max(heights.get(word[:length], 0), len(word) - length)
        nodes = sorted(heights)
        wanted = {word: index for index, word in enumerate(self.words)}
        self.depth = max(map(len, nodes), default=0)
        self.nodes = Nodes(
            length=np.array([len(node) for node in nodes], dtype=np.int64),
            letter=np.array([node[-1] for node in nodes], dtype=np.int64),
            height=np.array([heights[node] for node in nodes], dtype=np.int64),
            word=np.array([wanted.get(node, -1) for node in nodes], dtype=np.int64),
            depth=self.depth,
        )
