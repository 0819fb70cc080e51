"""A run that an exhibit asks for, and a finished one as the claims and the pictures look at it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from mpi_traffic.case.case import Case
from mpi_traffic.io import reader


class Variant(NamedTuple):
    """A bundled case with some keys changed."""

    case: str
    suffix: str
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.case}-{self.suffix}" if self.suffix else self.case


@dataclass(frozen=True)
class Run:
    case: Case
    tree: xr.DataTree

    def particles(self, snapshot: int = -1) -> xr.Dataset:
        return self.tree["particles"].to_dataset().isel(time=snapshot)

    def models(self, snapshot: int = -1) -> dict[str, xr.Dataset]:
        named = reader.named(self.tree, "macro")
        return {name: data.isel(time=snapshot) for name, data in named.items()}

    def distances(self, snapshot: int = -1) -> dict[str, float]:
        """The L1 distance in density from the particles to each model."""
        named = reader.named(self.tree, "comparison")
        return {name: float(data["l1_density"][snapshot]) for name, data in named.items()}

    def noise(self, snapshot: int = -1) -> float:
        return float(next(iter(reader.named(self.tree, "comparison").values()))["noise"][snapshot])
