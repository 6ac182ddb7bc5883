"""Which estimators to run, and with which settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Estimate:
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
