"""The paper's two figures: the path, and the error over time."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from privkf_ros.deployment.settings import AXES
from privkf_ros.estimation.models import Matrix
from privkf_ros.replay import scoring
from privkf_ros.replay.scoring import Scorer
from privkf_ros.stamps import NANOSECONDS

_TRUTH, _ESTIMATE, _BAND = "#8a8f98", "#0b62c4", "#cfe2f7"
_MAX_POINTS = 20_000
# Lines are broken where estimates are further apart than this many usual steps.
_GAP_STEPS = 10


def draw_run(scorer: Scorer) -> bytes:
    """Give a PNG."""
    stride = 1 + len(scorer.stamps) // _MAX_POINTS
    rows = scorer.rows[::stride]
    times = (np.array(scorer.stamps)[::stride] - scorer.stamps[0]) / NANOSECONDS
    steps = np.abs(np.diff(times))
    gaps = np.flatnonzero(steps > _GAP_STEPS * np.median([0, *steps])) + 1
    rows = np.insert(rows, gaps, np.nan, axis=0)
    times = np.insert(times, gaps, np.nan)

    figure = Figure(figsize=(11, 4.8), layout="constrained")
    grid = figure.add_gridspec(len(scorer.axes), 2, width_ratios=(1, 1.15), wspace=0.08)
    _draw_path(figure.add_subplot(grid[:, 0], projection="3d"), rows)
    panels = [figure.add_subplot(grid[index, 1]) for index in range(len(scorer.axes))]
    for panel, axis in zip(panels, scorer.axes, strict=True):
        _draw_error(panel, times, rows, axis)
        panel.tick_params(labelbottom=panel is panels[-1])
    panels[0].set_title("Error, and the filter's own 3-sigma band")
    panels[-1].set_xlabel("time (s)")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    return image.getvalue()


def _draw_path(panel: Any, rows: Matrix) -> None:
    estimated = rows[:, scoring.POSITION]
    panel.plot(*rows[:, scoring.TRUE_POSITION].T, color=_TRUTH, linewidth=2.5, label="true")
    panel.plot(*estimated.T, color=_ESTIMATE, linewidth=0.7, label="estimated")
    extent = np.nanmax(estimated, axis=0) - np.nanmin(estimated, axis=0)
    panel.set_box_aspect(np.maximum(extent, 0.45 * extent.max() + 1e-9), zoom=0.88)
    panel.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)", title="Path")
    panel.locator_params(nbins=5)
    panel.legend(loc="upper left", frameon=False)


def _draw_error(panel: Any, times: Matrix, rows: Matrix, axis: int) -> None:
    error = (rows[:, scoring.POSITION] - rows[:, scoring.TRUE_POSITION])[:, axis]
    band = 3 * rows[:, scoring.POSITION_STD][:, axis]
    panel.fill_between(times, -band, band, color=_BAND, linewidth=0)
    panel.plot(times, error, color=_ESTIMATE, linewidth=0.6)
    # The first band is wide, and would flatten all the rest.
    sizes = [1.4 * np.nanquantile(band, 0.98), *np.abs(error[np.isfinite(error)]) * 1.05, 1e-6]
    panel.set(ylim=(-max(sizes), max(sizes)), ylabel=f"{AXES[axis]} (m)")
    panel.margins(x=0)
    panel.spines[["top", "right"]].set_visible(False)
