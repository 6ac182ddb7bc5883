"""Arrays in, typed results out. No files and no instruments.

Each name is imported when it is first used, so that importing this package costs nothing.
"""

import importlib
from typing import Any

_MODULES = {
    "fit": "fitting",
    "Fit": "fit_result",
    "MissingFeature": "fit_result",
    "circuit_impedance": "circuit",
    "cramer_rao": "bounds",
    "CramerRao": "bounds",
    "kramers_kronig": "validity",
    "KramersKronig": "validity",
    "drt": "relaxation",
    "Drt": "relaxation",
    "count_charge": "capacity",
    "dc_resistance": "capacity",
    "ocv_curve": "ocv",
    "project_fade": "aging",
    "parameter_trends": "trends",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
