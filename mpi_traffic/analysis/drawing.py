"""The pieces that all plots are made of."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_traffic.arrays import Reals
from mpi_traffic.io import files

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
MARKERS = (("o", "0.15"), ("x", "#009E73"), ("+", "#CC79A7"))
LABELS = {
    "density": "density ρ",
    "speed": "mean speed u",
    "headway": "mean headway h",
    "flow": "flow ρu",
    "time": "t",
    "v": "speed v",
    "distribution": "f(x, v)",
}
PANEL_INCHES = (4.4, 3.1)
# A model never empties a road exactly. Below this part of its highest density, it looks empty.
EMPTY = 1e-4
Solutions = list[tuple[str, xr.Dataset]]


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    size = (PANEL_INCHES[0] * columns + 0.6, PANEL_INCHES[1] * rows + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def panel_list(count: int, **options: Any) -> tuple[Figure, list[Axes]]:
    """So many panels, in rows of at most three."""
    columns = 2 if count == 4 else min(count, 3)
    figure, axes = panels(math.ceil(count / columns), columns, **options)
    for unused in axes.flat[count:]:
        unused.remove()
    return figure, list(axes.flat[:count])


def plain(text: str) -> str:
    """Matplotlib takes $...$ for mathematics, and hides a label that starts with _."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def label(variable: xr.DataArray, name: str = "") -> str:
    """For an axis, with the units if it has any."""
    name = name or LABELS.get(str(variable.name), str(variable.name).replace("_", " "))
    return f"{name} ({plain(variable.attrs['units'])})" if "units" in variable.attrs else name


def quantity(variable: xr.DataArray) -> str:
    """A single number with its units."""
    return f"{float(variable):g} {plain(variable.attrs.get('units', ''))}".rstrip()


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def draw_profiles(
    axes: Axes,
    field: str,
    particles: Sequence[tuple[str, xr.Dataset]],
    models: Sequence[tuple[str, xr.Dataset]],
    along: str = "x",
) -> None:
    """Particles as markers over the curves of the models."""
    for k, (name, data) in enumerate(models):
        style: dict[str, Any] = {
            "color": colour(k),
            "linestyle": DASHES[k % len(DASHES)],
            "linewidth": 1.5,
        }
        axes.plot(data[along], data[field], label=plain(name), **style)
    for (name, data), (marker, shade) in zip(particles, MARKERS, strict=False):
        style = {"color": shade, "markersize": 3, "markerfacecolor": "none", "markeredgewidth": 0.6}
        axes.plot(data[along], data[field], marker, label=plain(name), **style)
    first = [*particles, *models][0][1]
    axes.set(xlabel=label(first[along]), ylabel=label(first[field]))
    # The whole road, also where it is empty and has no speed to draw.
    places = np.concatenate([data[along].values for _, data in [*particles, *models]])
    if places.min() < places.max():
        axes.set_xlim(places.min(), places.max())
    axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.25)
    if field == "density" and along == "x":
        _keep_spikes_in_check(axes, [(name, d[field].values) for name, d in [*particles, *models]])
    else:
        low, high = axes.get_ylim()
        room = max(0.0, 0.05 - (high - low)) / 2  # Do not blow round-off up into a picture.
        axes.set_ylim(low - room, high + room)


def draw_distribution(axes: Axes, snapshot: xr.Dataset, top: float | None = None) -> None:
    f = snapshot["distribution"].values.T
    top = top or ceiling([f])
    image = axes.pcolormesh(snapshot["x"], snapshot["v"], f, vmin=0, vmax=top, rasterized=True)
    axes.set(xlabel=label(snapshot["x"]), ylabel=label(snapshot["v"]))
    axes.set_title(f"t = {quantity(snapshot['time'])}")
    axes.locator_params(axis="x", nbins=5)
    extend = "max" if f.max() > top else "neither"
    axes.figure.colorbar(image, label=label(snapshot["distribution"]), extend=extend)


def ceiling(profiles: Sequence[Reals]) -> float:
    """The highest value, unless that is a narrow spike far above the rest."""
    profiles = [profile for profile in profiles if (profile > 0).any()]
    if not profiles:
        return 1.0
    highest = max(float(np.nanmax(profile)) for profile in profiles)
    bulk = max(float(np.quantile(profile[profile > 0], 0.95)) for profile in profiles)
    return highest if highest <= 2 * bulk else 1.5 * bulk


def top_of(field: str, solutions: Solutions) -> float:
    """Where traffic comes and goes, a queue that is rare over the whole run is still no spike."""
    fields = [data[field].values for _, data in solutions]
    passing = "entered" in solutions[0][1]
    return ceiling([row for rows in fields for row in rows] if passing else fields)


def scale_from_zero(axes: Axes, values: Reals) -> None:
    """So that a small difference looks small. An empty panel says why it is so."""
    known = values[np.isfinite(values)]
    low, high = known.min(initial=0), known.max(initial=0)
    room = 0.05 * (high - low)
    axes.set_ylim((low - room, high + room) if room else (-0.05, 1))
    if not room:
        note = "none" if known.size else "not known"
        axes.text(0.5, 0.5, note, transform=axes.transAxes, ha="center", color="0.4")
        axes.set_yticks([0] if known.size else [])


def _keep_spikes_in_check(axes: Axes, profiles: Sequence[tuple[str, Reals]]) -> None:
    top = ceiling([profile for _, profile in profiles])
    axes.set_ylim(-0.03 * top, 1.06 * top)
    peaks = [f"{plain(name)} {p.max():.3g}" for name, p in profiles if p.max() > top]
    if peaks:
        note = "peaks off scale:\n" + "\n".join(peaks)
        tallest = max((profile for _, profile in profiles), key=np.max)
        x, side = (0.02, "left") if 2 * tallest.argmax() > len(tallest) else (0.98, "right")
        axes.text(x, 0.98, note, transform=axes.transAxes, ha=side, va="top", size=7.5)


def add_legend(figure: Figure) -> None:
    """One legend under all panels, where it hides no data."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    inches = max(2.2, 0.7 + 0.08 * max(map(len, entries)))  # of the widest entry
    columns = min(len(entries), max(1, int(figure.get_figwidth() / inches)))
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )


@contextlib.contextmanager
def any_script() -> Iterator[None]:
    """A name may have letters that the font has not."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save(figure: Figure, path: Path) -> Path:
    with files.writing_to(path), any_script():
        figure.savefig(path, dpi=150)
    return path
