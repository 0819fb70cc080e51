"""The profiles of a result over time, as a GIF."""

from pathlib import Path

import numpy as np
from matplotlib.animation import PillowWriter

from mpi_traffic.analysis import PICTURE_FORMATS, drawing, plots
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
    for panel, field in zip(figure.axes, fields, strict=True):
        top = drawing.ceiling([data[field].values for _, data in solutions])
        panel.set_ylim(-0.03 * top, 1.06 * top)
        for note in panel.texts:  # It speaks of the last snapshot alone.
            note.remove()
    with drawing.any_script():
        figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or the panels would shake as the title changes.
    first_model = int("particles" in tree)
    in_drawn_order = [*solutions[first_model:], *solutions[:first_model]]
    frames = np.unique(np.linspace(0, snapshots - 1, MOST_FRAMES).round().astype(int))
    writer = PillowWriter(fps=max(2, len(frames) // SECONDS))
    if output and output.suffix.lower()[1:] in PICTURE_FORMATS:
        output = output.with_suffix(".gif")
    if not output or output.suffix.lower() != ".gif":
        output = (output or path.parent) / f"{files.RunFiles(path).stem}.profiles.gif"
    with (
        files.writing_to(output),
        drawing.any_script(),
        writer.saving(figure, output, DOTS_PER_INCH),
    ):
        for snapshot in frames:
            for panel, field in zip(figure.axes, fields, strict=True):
                for line, (_, data) in zip(panel.lines, in_drawn_order, strict=True):
                    line.set_ydata(data[field].values[snapshot])
            figure.suptitle(plots.title(tree, snapshot))
            writer.grab_frame()
    return output
