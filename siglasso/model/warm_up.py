"""Compiles the kernels of prediction ahead of need, by running each on a tiny made-up patient."""

import numpy as np

from siglasso.arrays import offsets_of
from siglasso.clinical.channels import Channel
from siglasso.kernels import always_compile
from siglasso.model.estimates.cautions import survey_channels
from siglasso.model.estimates.doses import doses_at
from siglasso.model.estimates.evaluator import Evaluator
from siglasso.model.estimates.intervals import scales_of
from siglasso.model.estimates.rare_vitals import rare_vitals
from siglasso.model.series.basis import Anchoring, Basis, Blood, Scale
from siglasso.model.series.cohort import Cohort
from siglasso.model.series.dense import SUMMARY_NAMES, Dense, Signal
from siglasso.model.series.rows import rows_at
from siglasso.model.settings import Engine
from siglasso.model.stored.formula import UNCLIPPED, Formula, Term
from siglasso.model.stored.spread import LEVELS, Spread
from siglasso.model.terms.dense import write_dense
from siglasso.model.terms.design import PathKind, TermLayout


def warm_up(engine: Engine = "numba") -> None:
    """Compile or load every kernel, so that no request pays for it."""
    always_compile()
    cohort = Cohort.from_readings([0] * 4, [0, 2, 1, 2], [0, 0, 1, 2], [1, 2, 3, 4], ["x", "y", "red_cells"], 1)
    scale = Scale(centre=0, spread=1, lowest=0, highest=1, usual_interval=1, long_interval=1)
    blood = Blood(per_g_dl=1, counterpart="z", plain_ratio=1, usual_ratio=1, units={"red_cells": 1})
    basis = Basis(
        target="y",
        vitals=["x"],
        constants=[],
        results=["r"],
        anchoring=Anchoring(worse=0, assay=1, blood=blood),
        scales=dict.fromkeys("xyr", scale),
        knots=[0, 0, 0, 0, 0],
        usual_gap=1,
        long_stay=1,
        horizon_hours=0,
        window_hours=None,
    )
    patient, time, _ = cohort.readings("x")
    rows = rows_at(basis, cohort, patient, time).without_results()
    paths: tuple[PathKind, ...] = ("context", "paper")
    for path in paths:
        layout = TermLayout(path=path, depth=1, clock_hours=1, clock_cap_hours=1)
        limit = UNCLIPPED if path == "paper" else 1
        term = Term(
            context=[] if path == "paper" else layout.context(basis)[:1],
            word=[0],
            coefficient=1,
            low=-limit,
            high=limit,
        )
        formula = Formula(layout=layout, penalty=0, robust=False, intercept=0, terms=[term], low=0, high=1)
        for shares in (None, np.ones((1, 2))):
            Evaluator(basis, formula, [], engine).evaluate(rows, shares)
    signal = Signal(
        zero_is_lost=True,
        centre=0,
        spread=1,
        lowest=0,
        highest=1,
        marks=(0, 0, 0, 0),
        lags=(1, 1, 1, 1),
        gap_hours=1,
        usual=[(0, 1)] * len(SUMMARY_NAMES),
    )
    dense = Dense(signals={"x": signal}, whole_hours=1, late_hours=1)
    write_dense(dense, rows, rows.time, np.empty((len(SUMMARY_NAMES), len(rows))))
    scales_of(Spread(factors=[], growth=0, quantiles=LEVELS.tolist()), np.empty((0, len(rows))), rows.time)
    cohort.first_times()
    survey_channels(basis, rows, offsets_of([len(rows)]))
    rare_vitals(basis, {"x": Channel()}, rows, offsets_of([len(rows)]))
    doses_at(blood, rows)
