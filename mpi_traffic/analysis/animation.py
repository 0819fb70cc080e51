"""The profiles of a result over time, as a GIF."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from mpi_traffic.analysis import PICTURE_FORMATS, drawing, plots
from mpi_traffic.arrays import Reals
from mpi_traffic.io import files, reader

# Every frame is held in memory until the file is written.
MOST_FRAMES = 200
SECONDS = 10
DOTS_PER_INCH = 70


def animate_result(path: Path, output: Path | None = None) -> Path:
    """Into the directory `output`, or beside it if that names a picture."""
    tree = plots.open_for_drawing(path)
    solutions, snapshots = reader.solutions(tree), tree.sizes["time"]
    figure, fields = plots.profile(tree, -1), plots.profile_fields(tree)
    plots.scale_to_whole_run(figure, tree)
    first_model = int("particles" in tree)
    in_drawn_order = [*solutions[first_model:], *solutions[:first_model]]
    curves = [
        (line, data[field].values)
        for panel, field in zip(figure.axes, fields, strict=True)
        for line, (_, data) in zip(panel.lines, in_drawn_order, strict=True)
    ]
    shown = np.unique(np.linspace(0, snapshots - 1, MOST_FRAMES).round().astype(int))
    if output and output.suffix.lower()[1:] in PICTURE_FORMATS:
        output = output.with_suffix(".gif")
    if not output or output.suffix.lower() != ".gif":
        output = (output or path.parent) / f"{files.RunFiles(path).stem}.profiles.gif"
    with files.writing_to(output), drawing.any_script():
        first, *rest = _frames(figure, curves, {k: plots.title(tree, k) for k in shown})
        milliseconds = 1000 // max(2, len(shown) // SECONDS)
        first.save(output, save_all=True, append_images=rest, duration=milliseconds, loop=0)
    return output


def _frames(
    figure: Figure, curves: list[tuple[Line2D, Reals]], titles: dict[int, str]
) -> Iterator[Image.Image]:
    """The axes take most of the time, and are drawn only once."""
    figure.set_dpi(DOTS_PER_INCH)
    canvas: Any = FigureCanvasAgg(figure)
    heading = figure.suptitle(figure.get_suptitle())
    for artist in (heading, *(line for line, _ in curves)):
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for snapshot, title in titles.items():
        canvas.restore_region(background)
        for line, values in curves:
            line.set_ydata(values[snapshot])
            figure.draw_artist(line)
        heading.set_text(title)
        figure.draw_artist(heading)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield picture.quantize(method=Image.Quantize.FASTOCTREE)
