"""Replica exchange pCN Langevin sampling for Bayesian inverse problems.

The names in `__all__` here and in `parallel_repcnld.pde` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from parallel_repcnld.errors import InputError, RunError, SolveError
from parallel_repcnld.runtime import loopy_caches as _loopy_caches
from parallel_repcnld.version import __version__

if TYPE_CHECKING:
    from parallel_repcnld.analysis.statistics.field_values import read_field
    from parallel_repcnld.analysis.worth.ranking import worth
    from parallel_repcnld.api import load, predict, sample
    from parallel_repcnld.inference.model import ForwardModel, PotentialModel
    from parallel_repcnld.inputs.matrix import read_variable

__all__ = [
    "ForwardModel",
    "InputError",
    "PotentialModel",
    "RunError",
    "SolveError",
    "__version__",
    "load",
    "predict",
    "read_field",
    "read_variable",
    "sample",
    "worth",
]

_loopy_caches.keep_in_memory()  # now, as a user's own module may be the one to import Firedrake


def __getattr__(name: str) -> Any:
    # Loaded on first use: the command line has to set its thread count before NumPy starts.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    elsewhere = {
        "read_field": "analysis.statistics.field_values",
        "read_variable": "inputs.matrix",
        "worth": "analysis.worth.ranking",
    }
    module = elsewhere.get(name, "inference.model" if name.endswith("Model") else "api")
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
