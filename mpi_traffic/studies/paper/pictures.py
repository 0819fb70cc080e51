"""The layouts of the paper's figures."""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpi_traffic.analysis import drawing
from mpi_traffic.studies.paper.claims import speed_functions
from mpi_traffic.studies.paper.finished import Run

Picture = Callable[[Sequence[Run]], Figure]


def _draw(axes: Axes, field: str, run: Run, snapshot: int = -1) -> None:
    particles = [("particles", run.particles(snapshot))] if run.case.particles else []
    drawing.draw_profiles(axes, field, particles, list(run.drawn(snapshot).items()))


def _parameters(run: Run) -> str:
    case = run.case
    assert case.particles
    symbol = case.rule.parameter.replace("lambda", "λ")
    return (
        f"{case.model.kind}, {case.particles.sampling}, N = {case.particles.count:,}\n"
        f"ε = {case.model.epsilon:.3g}, {symbol} = {case.parameter:g}, η = {case.kernel.eta:g}"
    )


def side_by_side(*fields: str) -> Picture:
    """A column for each run, and a row for each field."""

    def picture(runs: Sequence[Run]) -> Figure:
        lone = len(runs) == 1
        figure, axes = drawing.panels(*((1, len(fields)) if lone else (len(fields), len(runs))))
        for run, column in zip(runs, axes if lone else axes.T, strict=True):
            column[0].set_title(_parameters(run), size=10)
            for field, panel in zip(fields, column, strict=True):
                _draw(panel, field, run)
        drawing.add_legend(figure)
        return figure

    return picture


def with_close_ups(runs: Sequence[Run]) -> Figure:
    (run,) = runs
    figure, axes = drawing.panels(1, 3)
    for panel in axes[0]:
        _draw(panel, "density", run)
    axes[0, 0].set_title(f"t = {run.case.time.end:g}", size=10)
    reach, places = 1.5 * run.case.look_ahead.eta, ("rear", "front")
    for panel, jump, place in zip(axes[0, 1:], run.case.initial.breaks, places, strict=True):
        panel.set_xlim(jump - reach, jump + reach)
        panel.set_title(f"the {place} jump", size=10)
    drawing.add_legend(figure)
    return figure


def at_the_start(runs: Sequence[Run]) -> Figure:
    (run,) = runs
    figure, axes = drawing.panels(1, 3)
    _draw(axes[0, 0], "density", run, snapshot=0)
    drawing.draw_profiles(axes[0, 1], "speed", [("particles", run.particles(0))], [])
    drawing.draw_distribution(axes[0, 2], run.particles(0))
    drawing.add_legend(figure)
    return figure


def before_and_after(runs: Sequence[Run]) -> Figure:
    (run,) = runs
    figure, axes = drawing.panels(2, 2)
    titles = ("t = 0", _parameters(run) + f", t = {run.case.time.end:g}")
    for column, snapshot, title in zip(axes.T, (0, -1), titles, strict=True):
        column[0].set_title(title, size=10)
        for field, panel in zip(("density", run.case.state), column, strict=True):
            _draw(panel, field, run, snapshot)
    drawing.add_legend(figure)
    return figure


def two_speeds(_: Sequence[Run]) -> Figure:
    figure, axes = drawing.panels(1, 1)
    rho, *speeds = speed_functions()
    labels = ("V₁ = tanh(1/(1 + ρ))/tanh 1", "V₂ = s/(1 + s) at s = 1/ρ")
    for k, (speed, label) in enumerate(zip(speeds, labels, strict=True)):
        axes[0, 0].plot(rho, speed, drawing.DASHES[k], color=drawing.colour(k), label=label)
    axes[0, 0].set(xlabel=drawing.LABELS["density"], ylabel="speed", xlim=(0, 1))
    axes[0, 0].grid(alpha=0.25)
    drawing.add_legend(figure)
    return figure
