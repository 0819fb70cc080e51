"""Cautions against a solution that no road could have, whatever the model."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mpi_traffic.arrays import Reals
from mpi_traffic.models.model import Model
from mpi_traffic.stepping import Saved

# By far: the schemes of higher order overshoot by a few per cent.
TOO_DENSE, TOO_FAST = 1.1, 1.05
# Classes that look ahead over different lengths pass the jam density of their own accord.
TOO_DENSE_MIXED = 1.02
# Standard deviations of the vehicles in a bin.
NOISE = 5
# The speed of thinner traffic than this part of the highest given does not count.
THIN = 0.01
# A stretch with so low a jam density is closed for good, and has cautions of its own.
CLOSED = 1e-9


class Extremes:
    """The highest density, as a part of the jam density, and the highest speed of the snapshots."""

    def __init__(self, model: Model, saved: Saved | None) -> None:
        self._model = model
        self.found: list[float] = (
            saved.counters.get("extremes", [0, 0, 0, 0]) if saved else [0, 0, 0, 0]
        )

    @cached_property
    def _jam(self) -> Reals:
        """Not before the first look, which the candidates of a fit never take."""
        case, grid = self._model.case, self._model.output_grid
        if not self._model.follows_speed_law:
            return np.full(grid.cells, np.inf)
        # A bin at a lane drop may hold traffic of both sides. Measurements scatter past it.
        road = case.solved_road
        at_edges = road.jam_at(grid.edges)
        at_edges[at_edges < CLOSED * road.typical] = np.inf
        return np.maximum(at_edges[:-1], at_edges[1:]).clip(road.typical if case.measured else 0)

    @cached_property
    def _noise(self) -> Reals | float:
        model = self._model
        grain = model.grain * max(model.case.solved_road.sizes)
        return NOISE * np.sqrt(self._jam * grain / model.output_grid.dx) if grain else 0.0

    def look(self, density: Reals, speed: Reals) -> None:
        """With classes, `density` is the load."""
        fullness = density / (self._jam + self._noise)
        if fullness[cell := fullness.argmax()] > self.found[0]:
            self.found[:3] = float(fullness[cell]), float(density[cell]), float(self._jam[cell])
        counts = density > THIN * self._model.case.solved_road.typical
        self.found[3] = float(speed.max(where=counts, initial=self.found[3]))

    def cautions(self) -> Iterator[str]:
        (fullness, density, jam, speed), name, case = self.found, self._model.name, self._model.case
        is_mixed = bool(case.classes) and case.least_eta < case.look_ahead.eta
        if fullness > (TOO_DENSE_MIXED if is_mixed else TOO_DENSE):
            scale, unit = case.scales.density, case.unit("density")
            why = self._model.against_packing()
            if is_mixed:
                why = (
                    "that is the model's own doing where a class looks past a jam that is close "
                    "ahead, so give the classes the same eta if the jam density must hold"
                )
            yield (
                f"{name} packs the road to {'a load of ' * bool(case.classes)}"
                f"{density * scale:.4g}{unit}, where V stops traffic at {jam * scale:.4g}{unit}; "
                f"{why}"
            )
        if speed > TOO_FAST:
            yield (
                f"{name} reaches {speed * case.scales.speed:.3g}{case.unit('speed')}, above the "
                "top speed, as dense traffic spreads into thin; lower its pressure or relaxation"
            )
