"""cellbench: a battery test bench controller. What this module exports is the public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bench.errors import CellbenchError, InputError
from bench.version import __version__

if TYPE_CHECKING:
    from bench import estimators
    from bench.estimators.fit_result import Fit
    from bench.estimators.fitting import fit
    from bench.spectrum import Spectrum
    from bench.storage.reading import Run, open_run
    from bench.workflows.analyze import analyze
    from bench.workflows.campaign import resume, run

__all__ = [
    "CellbenchError",
    "Fit",
    "InputError",
    "Run",
    "Spectrum",
    "__version__",
    "analyze",
    "estimators",
    "fit",
    "open_run",
    "resume",
    "run",
]

# Loaded on first use, so that the command starts quickly and analysis needs no instrument code.
_HOMES = {
    "Fit": "estimators.fit_result",
    "Run": "storage.reading",
    "Spectrum": "spectrum",
    "analyze": "workflows.analyze",
    "fit": "estimators.fitting",
    "open_run": "storage.reading",
    "resume": "workflows.campaign",
    "run": "workflows.campaign",
}


def __getattr__(name: str) -> Any:
    if name == "estimators":
        return import_module("bench.estimators")
    if name not in _HOMES:
        raise AttributeError(f"module 'bench' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"bench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
