"""The mode seekers beside their rivals, their exact versions and the GridShift paper's tables."""

from functools import partial
from pathlib import Path

import numpy as np
from common import labelled, print_header, print_row
from images.accuracy import val_examples
from measuring import median_seconds, seconds
from skimage.segmentation import quickshift
from sklearn import metrics
from sklearn.cluster import MeanShift

import segshift
from segshift._types import Array
from segshift.metrics._partitions import adjusted_scores, score_regions
from segshift.modes._options import SEEKERS, VARYING_SEEKERS

FEATURES = "rgb", "rgbxy"
GRID_SEEKERS = [name for name, seeker in SEEKERS.items() if seeker.cell_side]
TABLE_1 = "skin", "wall_robot_4", "balance_scale", "user_knowledge", "prnn_synth", "iris"
# The settings of scikit-image's quickshift: sigmas of 5 pixels and 5 Lab units, links up to 10.
SAME_WINDOW = {"features": "labxy", "units": "range", "bandwidth": 0.05, "spatial_bandwidth": 5}


def agreement(data: Path) -> None:
    images = [image for image, _ in val_examples(data)[::25]]
    # Every step-th pixel; the exact versions of the slower seekers would take hours on all.
    cases = {
        "meanshift, gaussian": ({"algo": "meanshift"}, 5),
        "meanshift, flat": ({"algo": "meanshift", "kernel": "flat"}, 2),
        "blurring": ({"algo": "blurring"}, 3),
        "modified": ({"algo": "modified"}, 2),
        "medoidshift": ({"algo": "medoidshift"}, 2),
        "quickshift": ({"algo": "quickshift"}, 2),
    }
    print_header("Seeker", "Features", "Pixels", "Mean ARI", "Lowest", "Exact, s")
    for name, (options, step) in cases.items():
        for features in FEATURES[options.get("kernel") == "flat" :]:  # flat is exact in rgb
            _print_agreement(
                name, [one[::step, ::step] for one in images], features=features, **options
            )
    _print_agreement("quickshift, on the lattice", images, algo="quickshift", **SAME_WINDOW)
    small = [one[::5, ::5] for one in images]
    chosen = [
        {"bandwidths": segshift.select_bandwidth(one, method="adaptive").bandwidths}
        for one in small
    ]
    for algo in VARYING_SEEKERS:
        _print_agreement(algo, small, chosen, algo=algo, features="rgbxy")
    theirs = [
        ari(segshift.segment(one, algo="quickshift", **SAME_WINDOW).labels, quickshift(one))
        for one, _ in val_examples(data)[::5]
    ]
    print(f"\nARI with scikit-image's quickshift at the same window: {np.mean(theirs):.3f}")


def _print_agreement(
    name: str, images: list[Array], own_options: list[dict] | None = None, **options: object
) -> None:
    pairs = zip(images, own_options or [{}] * len(images), strict=True)
    runs = [partial(segshift.segment, image, **own, **options) for image, own in pairs]
    rough, exact = [run() for run in runs], []
    time = seconds(lambda: exact.extend(run(exact=True) for run in runs))
    scores = [ari(one.labels, other.labels) for one, other in zip(rough, exact, strict=True)]
    figures = f"{np.mean(scores):.3f}", f"{min(scores):.3f}", f"{time / len(images):.1f}"
    print_row(name, str(options["features"]), str(rough[0].labels.size), *figures)


def on_points(data: Path) -> None:
    points, _ = labelled(data, "s1")
    ours = partial(segshift.cluster, points, algo="meanshift", kernel="flat", bandwidth=50_000)
    print_header("Rival on S1", "s", "meanshift, s", "Times faster", "ARI between them")
    for bin_seeding in False, True:
        rival = MeanShift(bandwidth=50_000, bin_seeding=bin_seeding)
        mine, theirs = median_seconds([ours, partial(rival.fit, points)], 1)
        figures = f"{theirs:.3g}", f"{mine:.3g}", f"{theirs / mine:.0f}"
        print_row(
            f"bin_seeding={bin_seeding}", *figures, f"{ari(ours().labels, rival.labels_):.3f}"
        )

    print()
    rng = np.random.default_rng(0)
    points = rng.normal(size=(10**7, 3)) + rng.uniform(-10, 10, (10, 3))[rng.integers(0, 10, 10**7)]
    print_header("-h", "Occupied cells", "gridshift, s", "sum(axis=0), s", "Ratio")
    for side in 1, 0.5, 0.25:
        rivals = partial(segshift.cluster, points, bandwidth=side), partial(points.sum, axis=0)
        mine, theirs = median_seconds(rivals, 7)
        cells = len(np.unique(np.floor(points / side) @ [1e8, 1e4, 1]))
        print_row(f"{side}", f"{cells}", f"{mine:.3f}", f"{theirs:.3f}", f"{mine / theirs:.2f}")


def table_1(data: Path) -> None:
    print_header("Set", "Seeker", "Chosen -h", "ARI", "AMI", "ms", "Best ARI", "Best AMI")
    for name in TABLE_1:
        points, truth = labelled(data, name)
        sweep = points.std(axis=0).mean() * np.geomspace(0.05, 2, 60)
        for algo in GRID_SEEKERS:
            run = partial(segshift.cluster, points, algo=algo)
            chosen = run()
            (time,) = median_seconds([partial(run, bandwidth=chosen.bandwidth)], 5)
            best = np.max([adjusted_scores(run(bandwidth=h).labels, truth) for h in sweep], axis=0)
            scores = [f"{one:.3f}" for one in (*adjusted_scores(chosen.labels, truth), *best)]
            print_row(
                name, algo, f"{chosen.bandwidth:g}", *scores[:2], f"{time * 1000:.1f}", *scores[2:]
            )
    print()
    _why_table_1_is_missed(data)


def _why_table_1_is_missed(data: Path) -> None:
    """For gridshift: the ARI at the bandwidth that each criterion prefers, among 400."""
    criteria = {
        "Silhouette": partial(metrics.silhouette_score, sample_size=1500, random_state=0),
        "Calinski-Harabasz": metrics.calinski_harabasz_score,
        "Davies-Bouldin": lambda points, labels: -metrics.davies_bouldin_score(points, labels),
    }
    header = "Best", "Reach the paper's", "Their best silhouette", "The highest", "The classes'"
    print_header("Set", *criteria, *header)
    for name, papers in {
        "wall_robot_4": 0.1801,
        "user_knowledge": 0.3403,
        "prnn_synth": 0.2093,
    }.items():
        points, truth = labelled(data, name)
        sweep = points.std(axis=0).mean() * np.geomspace(0.05, 2, 400)
        results = (segshift.cluster(points, bandwidth=h) for h in sweep)
        split = (one for one in results if one.counts[1:].sum() > len(points) / 100)
        found = [one.labels for one in split if len(one.counts) <= len(points) / 4]
        scores = np.array([[judge(points, one) for one in found] for judge in criteria.values()])
        aris = np.array([ari(one, truth) for one in found])
        reach = scores[0, aris >= papers]
        silhouettes = reach.max(initial=-1), scores[0].max(), criteria["Silhouette"](points, truth)
        cells = [f"{one:.3f}" for one in (*aris[scores.argmax(axis=1)], aris.max(), *silhouettes)]
        print_row(name, *cells[:4], str(len(reach)), cells[4] * bool(len(reach)), *cells[5:])


def ari(labels: Array, others: Array) -> float:
    return score_regions(labels, [others]).ari
