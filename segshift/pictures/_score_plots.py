"""Drawing scores."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from segshift.metrics._boundaries import f_measure
from segshift.metrics._levels import BOUNDARY_MEASURES, Level, best_for_all, curve
from segshift.metrics._otb import (
    DISTANCE_THRESHOLDS,
    OVERLAP_THRESHOLDS,
    PRECISION_PIXELS,
    Curves,
    mean_curves,
)


def plot_tracking(sequences: Sequence[Curves]) -> Figure:
    """The mean success and precision curves, over a faint one for each sequence."""
    mean = mean_curves(sequences)
    figure = Figure(figsize=(10, 4.2), dpi=120, layout="constrained")
    success, precision = figure.subplots(1, 2)
    success.set(title=f"Success: AUC {mean.auc:.3f}", xlabel="Intersection over union above")
    precision.set(
        title=f"Precision: {mean.precision:.3f} at {PRECISION_PIXELS} pixels",
        xlabel="Centre error at most (pixels)",
    )
    precision.axvline(PRECISION_PIXELS, color="0.4", linestyle=":")
    panels = (success, OVERLAP_THRESHOLDS), (precision, DISTANCE_THRESHOLDS)
    for kind, (axes, thresholds) in enumerate(panels):
        faint = [axes.plot(thresholds, one[kind], color="0.8", lw=0.8)[0] for one in sequences]
        (bold,) = axes.plot(thresholds, mean[kind], lw=2.5)
        axes.set(xlim=(0, thresholds[-1]), ylim=(0, 1.02), ylabel="Share of frames")
    if len(sequences) > 1:
        precision.legend([bold, faint[0]], ["Mean", "Each sequence"], loc="lower right")
    return figure


def plot_boundaries(levels: Sequence[Level]) -> Figure:
    """Precision against recall, over lines of equal F."""
    figure = Figure(figsize=(5.4, 5.4), dpi=120, layout="constrained")
    axes, steps = figure.subplots(), np.linspace(0, 1, 101)
    even = f_measure(steps[:, None], steps)
    axes.clabel(axes.contour(steps, steps, even, steps[10:-1:10], colors="0.75", linewidths=0.7))
    f, precision, recall = map(best_for_all(levels).get, BOUNDARY_MEASURES)
    axes.plot(*curve(levels)[::-1], ".-", lw=2)
    axes.scatter(np.array(recall), np.array(precision), 60, "C3", zorder=3, label=f"F {f:.3f}")
    axes.set(title="Boundaries", xlabel="Recall", ylabel="Precision", aspect="equal")
    axes.legend(loc="lower left")
    return figure
