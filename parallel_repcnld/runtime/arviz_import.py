"""Imports ArviZ, of either line, quietly and on any machine."""

import functools
import importlib
import os
import tempfile
import warnings
from typing import Any


@functools.cache
def import_arviz() -> Any:
    """Imported late because that takes seconds, and quietly because it announces its next API."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            return _with_temporary_cache()


def inference_data(groups: dict[str, Any], attributes: dict[str, Any] | None = None) -> Any:
    """From xarray's datasets, in the form that ArviZ takes: from version 1 on, a DataTree."""
    arviz = import_arviz()
    import xarray

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=attributes, **groups)
    return xarray.DataTree.from_dict({"/": xarray.Dataset(attrs=attributes), **groups})


def _with_temporary_cache() -> Any:
    """The import writes to the user's cache, which is read-only on many compute nodes."""
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        try:
            return importlib.import_module("arviz")
        finally:
            del os.environ["XDG_CACHE_HOME"]
            if before is not None:
                os.environ["XDG_CACHE_HOME"] = before
