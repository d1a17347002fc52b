"""Plot clusters, the choice of a bandwidth, and scores. Matplotlib is slow to import."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from segshift._errors import on_one_line
from segshift._types import Array, Labels
from segshift.metrics._boundaries import BOUNDARY_MEASURES, Level, best_for_all, curve, f_measure
from segshift.metrics._tracking import (
    DISTANCE_THRESHOLDS,
    OVERLAP_THRESHOLDS,
    PRECISION_PIXELS,
    Curves,
    mean_curves,
)
from segshift.pictures._segments import distinct_colours

_MOST_POINTS = 50_000
_MOST_MODES = 300
_MOST_NUMBERED = 30
_MOST_MATRIX_ROWS = 1500
_UNASSIGNED = 170, 170, 170

_SCORE_NAMES = {
    "regions": "Covering of the parts that regions finds",
    "truth": "Covering of the true regions",
    "silhouette": "Silhouette score",
    "stability": "Lasts over a factor of",
}
_SWEEP_PICTURES = 6
_MOST_IN_A_PANEL = 20_000
_MOST_MAPS = 11
_THUMBNAIL_SIDE = 700  # pixels
_LONGEST_NAME = 60
_MOST_FINELY_MARKED_DECADES = 3  # beyond, the numbers at 1, 2 and 5 would touch
_ACCENT = "tab:red"


def plot_points(
    points: Array, labels: Labels, modes: Array, names: Sequence[str], title: str
) -> Figure:
    """Plot clusters: one dimension as a histogram, and more than two by principal components."""
    figure = Figure(figsize=(7, 6), dpi=120, layout="constrained")
    axes = figure.subplots()
    colours = np.vstack([0.85 * distinct_colours(len(modes)), _UNASSIGNED]) / 255
    modes = modes[:_MOST_MODES]
    if points.shape[1] == 1:
        edges = np.histogram_bin_edges(points, 80)
        groups = np.where(labels < _MOST_NUMBERED, labels, -1)
        present = np.unique(groups)
        stacks = [points[groups == group, 0] for group in present]
        axes.hist(stacks, edges.tolist(), stacked=True, color=list(colours[present]))
        modes, names = np.column_stack([modes, np.zeros(len(modes))]), [names[0], "Points"]
    else:
        if len(points) > _MOST_POINTS:
            drawn = np.random.default_rng(0).choice(len(points), _MOST_POINTS, replace=False)
            points, labels = points[drawn], labels[drawn]
        if points.shape[1] > 2:
            points, modes = (
                _principal_components(points, points),
                _principal_components(points, modes),
            )
            names = ["First principal component", "Second principal component"]
        size = float(np.clip(20_000 / len(points), 2, 25))
        xs, ys = points.T
        axes.scatter(xs, ys, size, colours[labels], linewidths=0, rasterized=True)
    axes.plot(*modes.T, "X", color="black", mec="white", ms=9, clip_on=False)
    for number, (x, y) in enumerate(modes[:_MOST_NUMBERED]):
        axes.annotate(str(number), (x, y), xytext=(5, 5), textcoords="offset points")
    axes.set_title(on_one_line(title), parse_math=False)
    axes.set_xlabel(on_one_line(names[0]), parse_math=False)
    axes.set_ylabel(on_one_line(names[1]), parse_math=False)
    return figure


def plot_blocks(distances: Array, labels: Labels, title: str) -> Figure:
    """Plot a distance matrix as given, and again with its rows and columns sorted by cluster."""
    figure = Figure(figsize=(11, 5.2), dpi=120, layout="constrained")
    figure.suptitle(on_one_line(title), parse_math=False)
    count, step = len(labels), len(labels) // _MOST_MATRIX_ROWS + 1
    by_cluster = np.argsort(np.where(labels < 0, count, labels), kind="stable")
    orders = {"As given": np.arange(count), "In order of cluster": by_cluster}
    for axes, (name, order) in zip(figure.subplots(1, 2), orders.items(), strict=True):
        shown = distances[np.ix_(order[::step], order[::step])]
        image = axes.imshow(shown, cmap="gray", vmin=0, extent=(0, count, count, 0))
        axes.set_title(name)
    sizes = np.bincount(labels[labels >= 0])[:_MOST_MODES]
    for end, size, colour in zip(sizes.cumsum(), sizes, distinct_colours(len(sizes)), strict=True):
        corners = end - size * np.array([[1, 0, 0, 1, 1], [1, 1, 0, 0, 1]])
        axes.plot(*corners, color=colour / 255, lw=1.5)
    figure.colorbar(image, label="Distance")
    return figure


def _principal_components(points: Array, others: Array) -> Array:
    """Return the (m, 2) projections of `others` on the points' first two principal axes."""
    centre = points.mean(axis=0)
    centred = points - centre
    plane: Array = (others - centre) @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
    return plane


class Sweep(NamedTuple):
    """A sweep holds the fields of a `BandwidthChoice` that are plotted, under the same names."""

    bandwidth: float
    method: str
    candidates: Array
    cluster_counts: Array
    scores: Array
    eligible: Array
    sample_labels: Array | None
    bandwidths: Array | None
    axes: tuple[str, ...] | None
    domains: tuple[tuple[str, ...], ...] | None


class SampleView:
    """A sample view lays the scored points on a plane, where each clustering can be drawn."""

    def __init__(self, points: Array, weights: Array, names: Sequence[str]) -> None:
        self.weights, self.positions = weights, _on_plane(points)
        self.name = names[0] if len(names) == 1 else "First principal component"
        self.along = (points if len(names) == 1 else _principal_components(points, points))[:, 0]

    def draw(self, axes: Axes, labels: Array) -> None:
        ranks = np.argsort(np.argsort(-np.bincount(labels, self.weights), kind="stable"))
        colours = 0.85 * distinct_colours(len(ranks))[ranks[labels]] / 255
        xs, ys = self.positions.T
        axes.scatter(xs, ys, 5, colours, linewidths=0, rasterized=True)


def plot_sweep(
    choice: Sweep,
    view: SampleView,
    picture_at: Callable[[float], Array] | None,
    title: str,
) -> Figure:
    """Plot the score against the bandwidth, above the results at a few bandwidths.

    These come from `picture_at`, or else from the `view`. Stability also gets the cluster tree.
    """
    figure = Figure(figsize=(12, 7.5), dpi=120, layout="constrained")
    figure.suptitle(on_one_line(title), parse_math=False)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=[5, 2])[:, 0]
    if choice.method == "stability":
        assert choice.sample_labels is not None
        tree, curve = upper.subplots(1, 2)
        _draw_tree(tree, choice, choice.sample_labels, view)
    else:
        curve = upper.subplots()
    _draw_curve(curve, choice)

    chosen = int(np.searchsorted(choice.candidates, choice.bandwidth))
    shown = np.unique(
        np.linspace(0, len(choice.candidates) - 1, _SWEEP_PICTURES).round().astype(int)
    )
    shown[np.abs(shown - chosen).argmin()] = chosen
    for axes, step in zip(lower.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        bandwidth, count = choice.candidates[step], choice.cluster_counts[step]
        if picture_at is None:
            assert choice.sample_labels is not None
            view.draw(axes, choice.sample_labels[step])
        else:
            axes.imshow(_thumbnail(picture_at(bandwidth)))
        colour = _ACCENT if step == chosen else "black"
        axes.set_title(f"-h {bandwidth:g}: {count}", color=colour, size=10)
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set(color=colour, linewidth=2 if step == chosen else 0.5)
    return figure


def _draw_curve(axes: Axes, choice: Sweep) -> None:
    values, scores, eligible = choice.candidates, choice.scores, choice.eligible
    axes.plot(values, scores, color="tab:blue")
    axes.plot(values[eligible], scores[eligible], "o", color="tab:blue")
    axes.plot(values[~eligible], scores[~eligible], "o", mfc="white", label="Ruled out")
    axes.axvline(choice.bandwidth, color=_ACCENT, label=f"Chosen: {choice.bandwidth:g}")
    axes.set(xlabel="Bandwidth", xscale="log")
    axes.set_ylabel(_SCORE_NAMES[choice.method], color="tab:blue")
    counts = axes.twinx()
    counts.step(values, choice.cluster_counts, where="mid", color="0.6", lw=1)
    counts.set_ylabel("Clusters", color="0.4")
    counts.set_yscale("log")
    for axis in axes.xaxis, counts.yaxis:
        _number_plainly(axis)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _draw_tree(axes: Axes, choice: Sweep, clusterings: Array, view: SampleView) -> None:
    """Draw Cheng's Figure 5. A cluster joins the coarser one that takes most of its weight."""
    shares, lines, widths = view.weights / view.weights.sum(), [], []
    sizes = [np.bincount(labels, shares) for labels in clusterings]
    centres = [
        np.bincount(one, shares * view.along) / np.bincount(one, shares) for one in clusterings
    ]
    for step, heights in enumerate(zip(choice.candidates, choice.candidates[1:], strict=False)):
        overlaps = np.zeros((len(sizes[step]), len(sizes[step + 1])))
        np.add.at(overlaps, (clusterings[step], clusterings[step + 1]), shares)
        ends = zip(centres[step], centres[step + 1][overlaps.argmax(axis=1)], strict=True)
        lines += [np.column_stack([xs, heights]) for xs in ends]
        widths += (0.3 + 5 * np.sqrt(sizes[step])).tolist()
    axes.add_collection(LineCollection(lines, linewidths=widths, colors="0.2", capstyle="round"))
    axes.axhline(choice.bandwidth, color=_ACCENT)
    axes.set(ylabel="Bandwidth", yscale="log")
    axes.set_xlabel(on_one_line(view.name), parse_math=False)
    axes.autoscale()
    _number_plainly(axes.yaxis)


def plot_maps(choice: Sweep, data: Array, title: str) -> Figure:
    """Plot each domain's bandwidths. `data` is the (n, d) points, or a picture of the image."""
    assert choice.bandwidths is not None
    assert choice.domains is not None
    assert choice.axes is not None
    is_image, domains = data.ndim == 3, choice.domains[:_MOST_MAPS]
    count = len(domains) + is_image
    rows, columns = -(-count // 3), min(count, 3)
    aspect = np.clip(data.shape[0] / data.shape[1], 0.4, 1.5) if is_image else 1
    size = max(4.6 * columns, 7), (3.7 * aspect + 0.5) * rows + 0.4 + 1.5 * (count == 1)
    figure = Figure(figsize=size, dpi=120, layout="constrained")
    figure.suptitle(on_one_line(title), parse_math=False)
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    if is_image:
        panels[0].imshow(_thumbnail(data))
        panels[0].set(title="Segments", xticks=[], yticks=[])
    drawn = np.random.default_rng(0).permutation(len(data))[:_MOST_IN_A_PANEL]
    for axes, names, candidates in zip(panels[is_image:], domains, choice.candidates, strict=False):
        values = choice.bandwidths[..., choice.axes.index(names[0])]
        if is_image:
            shades = axes.imshow(_thumbnail(values), norm=Normalize(*candidates[[0, -1]]))
            axes.set(xticks=[], yticks=[])
            figure.colorbar(shades, shrink=0.8)
        else:
            xs, ys = _on_plane(data[drawn]).T
            dots = axes.scatter(xs, ys, 10, values[drawn], norm=LogNorm(*candidates[[0, -1]]), lw=0)
            _number_plainly(figure.colorbar(dots).ax.yaxis)
        axes.set_title(on_one_line(f"Bandwidth of {', '.join(names)}"[:60]), parse_math=False)
    return figure


def _on_plane(points: Array) -> Array:
    """Return (n, 2) positions. One dimension is jittered, and more than two are projected."""
    if points.shape[1] == 1:
        return np.column_stack([points, np.random.default_rng(0).random(len(points))])
    return points if points.shape[1] == 2 else _principal_components(points, points)


def _thumbnail(picture: Array) -> Array:
    step = max(picture.shape[:2]) // _THUMBNAIL_SIDE + 1
    return picture[::step, ::step]


def _number_plainly(axis: Axis) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def plot_tracking(sequences: Sequence[Curves]) -> Figure:
    """Plot the mean success and precision curves, over a faint one for each sequence."""
    mean = mean_curves(sequences)
    figure, panels = _tracking_panels(
        f"Success: AUC {mean.auc:.3f}",
        f"Precision: {mean.precision:.3f} at {PRECISION_PIXELS} pixels",
    )
    for kind, (axes, thresholds) in enumerate(panels):
        faint = [axes.plot(thresholds, one[kind], color="0.8", lw=0.8)[0] for one in sequences]
        (bold,) = axes.plot(thresholds, mean[kind], lw=2.5)
    if len(sequences) > 1:
        axes.legend([bold, faint[0]], ["Mean", "Each sequence"], loc="lower right")
    return figure


def plot_trackers(trackers: Sequence[tuple[Mapping[str, Any], Curves]]) -> Figure:
    """Plot the mean curves of a comparison's rows. The legends rank them, as OTB's do."""
    figure, panels = _tracking_panels("Success (AUC)", f"Precision (at {PRECISION_PIXELS} pixels)")
    for kind, (axes, thresholds) in enumerate(panels):
        entries = []
        for index, (row, curves) in enumerate(trackers):
            (line,) = axes.plot(thresholds, curves[kind], lw=2, **_style_of(index))
            entries.append((curves.precision if kind else curves.auc, line, _name_of(row)))
        entries.sort(key=lambda one: -one[0])
        names = [f"{score:.3f}  {name}" for score, _, name in entries]
        _legend(axes, [line for _, line, _ in entries], names, (0, -0.15))
    figure.set_figheight(4.4 + 0.22 * len(trackers))
    return figure


def _tracking_panels(*titles: str) -> tuple[Figure, list[tuple[Axes, Array]]]:
    """Return a figure, and its empty panels for success and precision with their thresholds."""
    figure = Figure(figsize=(10, 4.2), dpi=120, layout="constrained")
    panels = [*zip(figure.subplots(1, 2), (OVERLAP_THRESHOLDS, DISTANCE_THRESHOLDS), strict=True)]
    labels = "Intersection over union above", "Centre error at most (pixels)"
    for (axes, thresholds), title, label in zip(panels, titles, labels, strict=True):
        axes.set(title=title, xlabel=label, ylabel="Share of frames")
        axes.set(xlim=(0, thresholds[-1]), ylim=(0, 1.02))
    axes.axvline(PRECISION_PIXELS, color="0.4", linestyle=":")
    return figure, panels


def plot_score_against_time(rows: Sequence[Mapping[str, Any]], score: str) -> Figure:
    """Plot a comparison's rows with their intervals. One without a time is a level line."""
    figure = Figure(figsize=(10, max(5, 0.25 * len(rows))), dpi=120, layout="constrained")
    axes, marks = figure.subplots(), []
    for index, row in enumerate(rows):
        ends, colour = (row[f"{score}_low"], row[f"{score}_high"]), _style_of(index)["color"]
        if row["seconds"] is None:
            axes.axhspan(*ends, color=colour, alpha=0.1, lw=0)
            marks.append(axes.axhline(row[score], color=colour, linestyle="--"))
        else:
            time, marker = 1000 * row["seconds"], "osD^v"[index // 10 % 5]
            axes.plot([time, time], ends, "_-", color=colour, lw=1)
            marks += axes.plot(time, row[score], marker, color=colour, ms=8)
    axes.set(xlabel="Milliseconds for an image", ylabel=f"{score}, with its 95% interval")
    if any(row["seconds"] for row in rows):
        axes.set_xscale("log")
        _number_plainly(axes.xaxis)
        if np.ptp(np.log10(axes.get_xlim())) > _MOST_FINELY_MARKED_DECADES:
            axes.xaxis.set_major_locator(LogLocator())
    axes.grid(color="0.92")
    _legend(axes, marks, [*map(_name_of, rows)], (1, 1))
    return figure


def _style_of(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":")[index // 10 % 3]}


def _name_of(row: Mapping[str, Any]) -> str:
    return "{algo} {setting}".format_map(row).removesuffix(" default")


def _legend(
    axes: Axes, marks: Sequence[Any], names: Sequence[str], corner: tuple[float, float]
) -> None:
    """Add a legend of users' names, which Matplotlib would read as formulas, or hide."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": corner}
    legend = axes.legend(marks, ["-"] * len(names), frameon=False, fontsize=9, **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=on_one_line(name)[:_LONGEST_NAME], parse_math=False)


def plot_boundaries(levels: Sequence[Level]) -> Figure:
    """Plot precision against recall, over lines of equal F."""
    figure = Figure(figsize=(5.4, 5.4), dpi=120, layout="constrained")
    axes, steps = figure.subplots(), np.linspace(0, 1, 101)
    even = f_measure(steps[:, None], steps)
    axes.clabel(axes.contour(steps, steps, even, steps[10:-1:10], colors="0.75", linewidths=0.7))
    f, precision, recall = map(best_for_all(levels).get, BOUNDARY_MEASURES)
    # A level without boundaries has no precision, and would pull the curve to the origin.
    has_boundaries = [bool(one.matches.found) for one in levels if one.matches]
    axes.plot(*curve(levels)[::-1, has_boundaries], ".-", lw=2)
    axes.scatter(np.array(recall), np.array(precision), 60, "C3", zorder=3, label=f"F {f:.3f}")
    axes.set(title="Boundaries", xlabel="Recall", ylabel="Precision", aspect="equal")
    axes.legend(loc="lower left")
    return figure
