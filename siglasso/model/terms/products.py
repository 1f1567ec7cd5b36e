"""The designs that cross-validation chooses among."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from siglasso.arrays import Floats
from siglasso.clinical.channels import CODED_CHANNELS
from siglasso.model.series.basis import Basis
from siglasso.model.settings import MAX_DEPTH
from siglasso.model.signatures.causal_path import CLOCKS
from siglasso.model.signatures.paper_path import penalty_weight
from siglasso.model.signatures.words import Word, all_words, word_count
from siglasso.model.terms.context import BENDS, FLAGS, HISTORY, LATER, LEVELS, STAY, TIMING
from siglasso.model.terms.dense import dense_names
from siglasso.model.terms.design import WITH_CONTEXT, PathKind, Product, TermLayout
from siglasso.model.terms.names import channel_of, names_of
from siglasso.model.terms.other_results import COUNTERPART, OTHER_RESULTS

MAX_TERMS = 5000
"""A Gram matrix of this many terms takes 200 MB, and cross-validation holds about a dozen."""
SEARCH_TERMS = 1500
"""The search goes no deeper than this many terms unless a depth is asked for."""

_CROSS_HISTORY = (
    "last",
    "below_p20",
    "above_p80",
    "from_fading_mean",
    "one_over_count",
    "volatility",
    "on_admission",
    "early",
    "saturating",
    "newly_read",
)
_CROSSED_LEVELS = ("start", "long_before_start", "recent", "change")
_CROSSED_CONSTANTS = 4
_PRESSURES = ("systolic_bp", "mean_bp", "diastolic_bp")
_PRESENT = ("recent", "now", "change")
_SHOCK_ROWS = 5000
"""Shock is rare. With fewer rows, its terms would be fitted to a handful of patients, and overshoot."""
_LONG_TAIL = 2.0
"""The 95th percentile is this many times as far from the median as the 5th."""
_OUTLYING = (
    ("above_p95", "above_p95"),
    ("above_p95", "above_p95", "one_over_count"),
    ("above_p95", "above_p95", "saturating"),
    ("below_p5", "below_p5"),
    ("rise", "rise"),
    ("above_p95", "rise", "rise"),
    ("step", "step", "step"),
    ("from_mean", "from_mean", "from_mean"),
    ("above_p95", "from_mean", "from_mean"),
    ("below_p5", "from_mean", "from_mean"),
)
"""A wild result is mostly a faulty sample, which the next one undoes; but not in a target with a long tail."""


def path_kinds(basis: Basis, method: str, *, anchored: bool) -> list[PathKind]:
    """The kinds of path that cross-validation tries for a cold or an anchored regression, in order."""
    if method == "paper":
        return ["paper"]
    kinds: list[PathKind] = ["context", "integrals", "origin", "plain"] if basis.vitals else ["context"]
    if basis.dense and not anchored:
        kinds.insert(0, "dense")
    # Only a forecast may trace the target itself: otherwise the path up to a result would hold that result.
    return [*kinds, "window"] if anchored and basis.horizon_hours > 1e-6 and basis.window_hours else kinds


def ladder(
    basis: Basis, path: PathKind, depth: int | None, elapsed: Floats, *, anchored: bool
) -> Iterator[tuple[TermLayout, list[Product]]]:
    """Yield the layout and terms of one kind of path at rising depths, for as long as there are not too many terms.

    Given a `depth`, only that one is yielded. `elapsed` is the length of each row's path, in hours. A dense path has
    just one design, whatever the depth. The search skips depth 1 of a path with context and vitals, if depth 2 is small
    enough.
    """
    lengths = elapsed[elapsed > 1e-6]
    usual, long = np.quantile(lengths, [0.5, 0.99]) if len(lengths) else (basis.usual_gap, basis.usual_gap)
    if path == "window" and basis.window_hours:
        usual = long = basis.window_hours
    if path == "dense":
        # Its deepest term, the quadratic variation, is of depth 2.
        yield TermLayout(path=path, depth=2, clock_hours=usual, clock_cap_hours=1.25 * long), _dense_products(basis)
        return
    for level in [depth] if depth else range(1, MAX_DEPTH + 1 if basis.vitals or path == "window" else 2):
        layout = TermLayout(path=path, depth=level, clock_hours=usual, clock_cap_hours=1.25 * long)
        letters, products = _letters(basis, layout), _context_products(basis, layout, len(elapsed), anchored=anchored)
        if word_count(len(letters), level) + len(products) > (MAX_TERMS if depth or level == 1 else SEARCH_TERMS):
            return
        second_fits = word_count(len(letters), 2) + len(products) <= SEARCH_TERMS
        if level == 1 and not depth and path in WITH_CONTEXT and basis.vitals and second_fits:
            continue  # The lasso can drop depth 2's words itself; trying depth 1 too would only add noise.
        yield layout, products + [Product(word=word) for word in all_words(letters, level) if _is_kept(layout, word)]


def penalty_weights(layout: TermLayout, products: list[Product]) -> Floats:
    """Each term's weight in the penalty: 1 with context, the paper's for its path, else the word's length."""
    if layout.path in WITH_CONTEXT:
        return np.ones(len(products))
    weigh = penalty_weight if layout.path == "paper" else float
    return np.array([weigh(max(1, len(product.word))) for product in products])


def _letters(basis: Basis, layout: TermLayout) -> list[int]:
    """The letters that a layout's words are made of."""
    letters = range(len(layout.letters(basis)))
    saturating_clock_unused = layout.path in ("plain", "origin", "integrals")
    return [letter for letter in letters if not (letter == 1 and saturating_clock_unused)]


def _is_kept(layout: TermLayout, word: Word) -> bool:
    """Whether a word is a term of this layout. With context, a word of clocks alone is not.

    It would measure how finely time is sampled, and the context has time itself.
    """
    return layout.path not in WITH_CONTEXT or max(word) >= CLOCKS


def _context_products(basis: Basis, layout: TermLayout, rows: int, *, anchored: bool) -> list[Product]:
    """A layout's terms that hold context. `rows` is how many rows there are to fit them on."""
    if layout.path == "paper":
        return []
    constants = names_of(basis.constants, "constant")
    if layout.path not in WITH_CONTEXT:
        last = ["last"] if anchored else []
        named = [*last, *constants, *_result_columns(basis, anchored=anchored)]
        return [Product((name,), word) for name in named for word in [(), (0,)]]
    channels = layout.channels(basis)
    blocks = (_anchored_blocks if anchored else _cold_blocks)(channels, constants)
    if anchored and basis.blood and rows >= _SHOCK_ROWS:
        blocks.append(_shock_block(channels))
    lean = _distinct([*blocks, *_result_blocks(basis, anchored=anchored)])
    bends = zip(names_of(basis.results, "fresh"), names_of(basis.results, "result"), strict=True)
    rich = _distinct([*_rich_blocks(channels, constants), bends]) - lean if anchored else set()
    return [Product(context, rich=context in rich) for context in sorted(lean | rich)]


def _dense_products(basis: Basis) -> list[Product]:
    """The terms of a dense design, each a single column of context.

    It has no products, since every term that is shrunk, and not dropped, adds noise.
    """
    others = [name for name in basis.vitals if not (basis.dense and name in basis.dense.signals)]
    names = [
        *dense_names(basis.dense),
        *names_of(others, "now", "recent", "since_start"),
        *names_of(basis.constants, "constant"),
        *_result_columns(basis, anchored=False),
        "linear",
    ]
    return [Product((name,)) for name in names]


def _distinct(blocks: list[Iterable[tuple[str, ...]]]) -> set[tuple[str, ...]]:
    """The different products in these blocks, each with its factors sorted and without the constant."""
    return {tuple(sorted(name for name in names if name != "one")) for block in blocks for names in block}


def _result_columns(basis: Basis, *, anchored: bool) -> list[str]:
    """Name the columns of context that a regression may take from results other than the target's own.

    For each feature that comes from a sample, a cold regression, which has no result of the target to start from, gets
    the latest value and the same fading with age. An `anchored` one starts from such a result, and gets all of
    `OTHER_RESULTS`, which adds the feature's changes and whether it was drawn before or after that result. For
    haemoglobin or haematocrit it also gets `COUNTERPART`: whether that result was converted from the other of the two,
    and if so how far it is from the target's own last one.
    """
    if not anchored:
        return names_of(basis.results, "result", "fresh")
    return names_of(basis.results, *OTHER_RESULTS) + names_of(basis.measures[1:], *COUNTERPART)


def _result_blocks(basis: Basis, *, anchored: bool) -> list[Iterable[tuple[str, ...]]]:
    """The products that hold the columns of `_result_columns`, and those that damp a wild result.

    A cold regression gets only the columns themselves. A target with a long upper tail is not damped.
    """
    blocks: list[Iterable[tuple[str, ...]]] = [itertools.product(_result_columns(basis, anchored=anchored))]
    if anchored:
        blocks.append(itertools.product(["last", "early"], names_of(basis.results, "fresh")))
        blocks.append(itertools.product(["last", "step", "early"], names_of(basis.results, "not_repeated", "newer")))
    low, _, median, _, high = basis.knots
    if anchored and high - median < _LONG_TAIL * (median - low):
        blocks.append(_OUTLYING)
    if anchored and basis.blood:
        blocks.append(
            itertools.product(names_of([basis.blood.counterpart], "converted"), ["last", "step", "early", "saturating"])
        )
    return blocks


def _cold_blocks(channels: list[str], constants: list[str]) -> list[Iterable[tuple[str, ...]]]:
    """The products of context for a cold regression: time and constants, crossed with each other and levels."""
    crossing = ["one", "saturating", *constants[:_CROSSED_CONSTANTS]]
    return [
        itertools.product(crossing, ["just_after", "saturating", "fading", "linear", *constants]),
        itertools.product(crossing, names_of(channels, "start", "long", "recent")),
        itertools.product(names_of(channels, "now", "since_start", "change")),
    ]


def _anchored_blocks(channels: list[str], constants: list[str]) -> list[Iterable[tuple[str, ...]]]:
    """The products of context for an anchored regression: the history of results, with time and levels.

    Each block earned its place in cross-validation on ICU records of haemoglobin, haematocrit and lactate.
    """
    besides_vitals, levels = [*HISTORY, *TIMING, *constants], names_of(channels, *_CROSSED_LEVELS)
    crossing = ["last", "from_fading_mean", "one_over_count", "early", "saturating", *constants[:_CROSSED_CONSTANTS]]
    return [
        itertools.product([*besides_vitals, *names_of(channels, *LEVELS)]),
        itertools.product(_CROSS_HISTORY, besides_vitals),
        itertools.product(crossing, levels),
        itertools.product(["last"], names_of(channels, "lowest", "highest")),
        itertools.product(["linear", "saturating", *BENDS], STAY),
        itertools.product(["one", "last", "early"], names_of(channels, *FLAGS)),
    ]


def _shock_block(channels: list[str]) -> Iterable[tuple[str, ...]]:
    """The products of pulse and blood pressure.

    A fast pulse says little alone, but with a low pressure it is the sign of a bleed.
    """
    pulse, pressures = ([name for name in channels if name in names] for names in (["heart_rate"], _PRESSURES))
    return itertools.product(names_of(pulse, "highest", *_PRESENT), names_of(pressures, "lowest", *_PRESENT))


def _rich_blocks(channels: list[str], constants: list[str]) -> list[Iterable[tuple[str, ...]]]:
    """Bends and three-way products, which help some data sets and only add variance to others."""
    curved = [name for name in constants if channel_of(name) not in CODED_CHANNELS]
    squared = names_of(channels, "start", "long_before_start", "recent", "since_start")
    return [
        itertools.product(["above_p80"], names_of(channels, *_CROSSED_LEVELS, "lowest", "highest")),
        itertools.product(["one", "last", "below_p20", "early", "one_over_count"], LATER),
        itertools.product(["last", "above_p80"], [*HISTORY, *TIMING, *constants], ["saturating"]),
        itertools.product(["last"], names_of(channels, *_CROSSED_LEVELS), ["saturating"]),
        ((factor, name, name) for factor in ("one", "last") for name in [*squared, *curved]),
    ]
