"""A run that an exhibit asks for, and a finished one as the claims and the pictures look at it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from mpi_traffic.analysis.distances import l1
from mpi_traffic.io import reader
from mpi_traffic.loading.case import Case

CELL_LIMIT = "arz-cell"


class Variant(NamedTuple):
    """A bundled case with some keys changed."""

    case: str
    suffix: str
    settings: dict[str, Any]

    @property
    def name(self) -> str:
        return f"{self.case}-{self.suffix}" if self.suffix else self.case

    @property
    def cell_limit(self) -> "Variant":
        """A run of its own, so that the paper's cases hold only the paper's models."""
        alone = {"particles": None, "macro": [{"model": CELL_LIMIT}], "initial.spread": None}
        return Variant(self.case, f"{self.suffix}-{CELL_LIMIT}".lstrip("-"), self.settings | alone)


@dataclass(frozen=True)
class Run:
    case: Case
    tree: xr.DataTree
    cell_limit: "Run | None" = None

    def particles(self, snapshot: int = -1) -> xr.Dataset:
        return self.tree["particles"].to_dataset().isel(time=snapshot)

    def models(self, snapshot: int = -1) -> dict[str, xr.Dataset]:
        named = reader.named(self.tree, "macro")
        return {name: data.isel(time=snapshot) for name, data in named.items()}

    def drawn(self, snapshot: int = -1) -> dict[str, xr.Dataset]:
        return self.models(snapshot) | (self.cell_limit.models(snapshot) if self.cell_limit else {})

    def distance_to(self, other: "Run") -> float:
        """From the particles to the only model of another run, at the end."""
        (model,) = other.models().values()
        return l1(
            self.particles()["density"].values, model["density"].values, self.case.road.length
        )

    def distances(self, snapshot: int = -1) -> dict[str, float]:
        """The L1 distance in density from the particles to each model."""
        named = reader.named(self.tree, "comparison")
        return {name: float(data["l1_density"][snapshot]) for name, data in named.items()}

    def noise(self, snapshot: int = -1) -> float:
        return float(next(iter(reader.named(self.tree, "comparison").values()))["noise"][snapshot])
