"""Estimates beside the results that they were for."""

from dataclasses import dataclass

from siglasso.arrays import Floats
from siglasso.model.curation.curated import Curated
from siglasso.model.estimates.distributions import Distributions
from siglasso.model.series.results import Results


@dataclass(frozen=True)
class Comparisons:
    """A data set's results, each beside the model's estimate of it and those of the baselines."""

    data: Curated
    results: Results
    distributions: Distributions
    withheld: Distributions
    """The same rows estimated with every result withheld."""
    without_vitals: Floats
    """The same rows estimated by the fit that reads no vitals."""
