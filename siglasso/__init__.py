"""Estimates haemoglobin, or any sparsely measured target, from irregular series by a lasso on path signatures.

This is not a medical device, and an estimate is not a measurement.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from siglasso.client import Client, ClientError
    from siglasso.clinical.channels import Channel
    from siglasso.cross_validation import cross_val_estimates, neg_rmse_scorer
    from siglasso.errors import DataError, ModelError, ModelFileError
    from siglasso.estimator import SigLassoRegressor, load_model
    from siglasso.formats.profiles import save_profile
    from siglasso.frames.reading import read_readings
    from siglasso.model.estimates.trajectories import Estimates, Trajectory
    from siglasso.model.stored.report import Report
    from siglasso.notices import Notice
    from siglasso.notices.python_warnings import EstimateWarning, FoldWarning, ReadingsWarning, WardWarning
    from siglasso.plots import plot_report, plot_trajectory
    from siglasso.simulation.ward import simulate_ward

    __version__: str

__all__ = [
    "Channel",
    "Client",
    "ClientError",
    "DataError",
    "EstimateWarning",
    "Estimates",
    "FoldWarning",
    "ModelError",
    "ModelFileError",
    "Notice",
    "ReadingsWarning",
    "Report",
    "SigLassoRegressor",
    "Trajectory",
    "WardWarning",
    "cross_val_estimates",
    "load_model",
    "neg_rmse_scorer",
    "plot_report",
    "plot_trajectory",
    "read_readings",
    "save_profile",
    "simulate_ward",
]

# Each is imported on first use, so that the client and the command line start without NumPy.
_HOMES = {
    "Channel": "clinical.channels",
    "Client": "client",
    "ClientError": "client",
    "DataError": "errors",
    "EstimateWarning": "notices.python_warnings",
    "Estimates": "model.estimates.trajectories",
    "FoldWarning": "notices.python_warnings",
    "ModelError": "errors",
    "ModelFileError": "errors",
    "Notice": "notices",
    "ReadingsWarning": "notices.python_warnings",
    "WardWarning": "notices.python_warnings",
    "Report": "model.stored.report",
    "SigLassoRegressor": "estimator",
    "Trajectory": "model.estimates.trajectories",
    "cross_val_estimates": "cross_validation",
    "load_model": "estimator",
    "neg_rmse_scorer": "cross_validation",
    "plot_report": "plots",
    "plot_trajectory": "plots",
    "read_readings": "frames.reading",
    "save_profile": "formats.profiles",
    "simulate_ward": "simulation.ward",
}

if not TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("siglasso-service")
        if name not in _HOMES:
            raise AttributeError(f"module 'siglasso' has no attribute {name!r}")
        return getattr(import_module(f"siglasso.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
