"""The linker, beside laptrack and supervision's ByteTrack. Install those two to run this."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from common import one_thread, print_header, print_row
from measuring import measured_run, median_seconds, quiet_run

import segshift
from segshift._types import Array
from segshift.io._detections import LabelMaps
from segshift.io._lineages import CTC_TRUTH, read_parents
from segshift.jobs._files import Listener
from segshift.jobs._identities import IdentityOptions, evaluate_identities, pooled
from segshift.metrics._identities import Lineages, Overlaps, score_lineages
from segshift.segmentation._labels import numbered, replace_labels
from segshift.tracking._detections import Detections

RADII = 6, 10, 15, 20, 25, 30, 40, 60  # laptrack's, of which each case gets its best
OFFSETS = -0.5, 0, 0.5, 1  # likewise: the score of DPM that ByteTrack takes for even odds

Linked = tuple[Sequence[Array], dict[int, int]]  # each detection's id, and the mothers


def scores(result: Path, truth: Path) -> dict[str, float]:
    options = IdentityOptions(result, truth, None, (None, None), None)
    return pooled(evaluate_identities(options, lambda *_: None, Listener()).scores)


def true_cells(folder: Path, step: int) -> tuple[list[Array], Linked]:
    """Every so many maps. A cell's mother is her nearest ancestor that those show."""
    maps = list(LabelMaps(folder, None).maps())[::step]
    ids, parents = [np.unique(one[one > 0]).astype(int) for one in maps], {}
    shown, everyone = set(np.concatenate(ids).tolist()), read_parents(folder / CTC_TRUTH)
    for own in shown:
        mother = everyone.get(own, 0)
        while mother and mother not in shown:
            mother = everyone.get(mother, 0)
        parents |= {own: mother} if mother else {}
    return maps, (ids, parents)


def by_segshift(maps: Sequence[Array]) -> Linked:
    """The ids of the given objects alone, so that those filled in count as links over a gap."""
    tracks = segshift.link(maps)
    ids = [np.zeros(len(np.unique(one)) - 1, int) for one in maps]
    for own, frame in zip(ids, tracks.frames, strict=True):
        own[frame.indices[frame.indices >= 0]] = frame.ids[frame.indices >= 0]
    return ids, tracks.parents


def by_laptrack(centres: Sequence[Array], radius: float) -> Linked:
    from laptrack import LapTrack

    tracker = LapTrack(cutoff=radius**2, splitting_cutoff=radius**2, gap_closing_cutoff=False)
    graph, ids, parents, last = tracker.predict(centres), [], {}, 0
    for frame, points in enumerate(centres):
        ids.append(own := np.zeros(len(points), int))
        for index in range(len(points)):
            before = next(iter(graph.predecessors((frame, index))), None)
            if before and graph.out_degree(before) == 1:
                own[index] = ids[before[0]][before[1]]
            else:
                own[index] = last = last + 1
                parents |= {last: ids[before[0]][before[1]]} if before else {}
    return ids, parents


def maps_by_laptrack(maps: Sequence[Array], radius: float) -> Array:
    """From maps to a stack of ids, as `link` goes. It gets our own kernels for both ends."""
    found = [Detections.of_labels(one) for one in maps]
    for one, ids in zip(found, by_laptrack([one.centres for one in found], radius)[0], strict=True):
        replace_labels(one.labels, numbered(len(ids)), ids.astype(np.int32))
    return np.array([one.labels for one in found])


def compared(truth: Linked, found: Linked) -> Lineages:
    frames = []
    for true, own in zip(truth[0], found[0], strict=True):
        rows = np.flatnonzero(own)
        frames.append(Overlaps(true, own[rows], rows, np.arange(len(rows)), np.ones(len(rows))))
    return score_lineages(frames, truth[1], found[1])


def wrong(counts: Lineages) -> float:
    return (counts.false_links + counts.missed_links) / counts.links


def cells(data: Path) -> None:
    """Linking the true masks, and then the whole way from the images."""
    folders, rows = sorted((data / "time-lapses").iterdir()), []
    names = "Wrong links", "laptrack's", "F1 of divisions", "laptrack's", "Times as fast"
    print_header("True masks", "Every", *names)
    for folder, step in ((one, step) for one in folders for step in (1, 4)):
        maps, truth = true_cells(folder / "01_GT/TRA", step)
        centres = [Detections.of_labels(one).centres for one in maps]
        rivals = {radius: compared(truth, by_laptrack(centres, radius)) for radius in RADII}
        radius = min(rivals, key=lambda one: wrong(rivals[one]))
        both = compared(truth, by_segshift(maps)), rivals[radius]

        calls = partial(segshift.link, maps), partial(maps_by_laptrack, maps, radius)
        with one_thread():
            own, other = median_seconds(calls, 5)
        has_many = len(truth[1]) > 20
        f1 = [one.values()["division_f1"] if has_many else np.nan for one in both]
        rows.append([*map(wrong, both), *f1, other / own])
        print_row(folder.name.rpartition("-")[2], str(step), *formatted(rows[-1]))
    print_row("Mean", "", *formatted(np.nanmean(rows, axis=0)))

    print()
    keys = "tra", "det", "idf1", "division_f1"
    print_header("From the images", *keys, "s")
    for folder in (one for one in folders if (one / "01").is_dir()):
        with tempfile.TemporaryDirectory() as result:
            seconds, _ = measured_run("track", folder / "01", "--algo", "objects", "--ctc", result)
            values = scores(Path(result), folder / "01_GT")
        print_row(folder.name, *(f"{values[one]:.3f}" for one in keys), f"{seconds:.1f}")


def formatted(row: Sequence[float]) -> Iterator[str]:
    for value, digits in zip(row, (4, 4, 2, 2, 1), strict=True):
        yield f"{value:.{digits}f}" if np.isfinite(value) else ""


def by_bytetrack(frames: Sequence[Array]) -> list[Any]:
    import supervision

    with warnings.catch_warnings(action="ignore"):
        tracker, results = supervision.ByteTrack(), []
        for rows in frames:
            corners = np.hstack([rows[:, :2], rows[:, :2] + rows[:, 2:4]])
            found = supervision.Detections(corners, None, rows[:, 4], np.zeros(len(rows), int))
            results.append(tracker.update_with_detections(found))
    return results


def scored_bytetrack(frames: Sequence[Array], truth: Path) -> dict[str, float]:
    rows = [
        [frame, own, x + 1, y + 1, right - x, bottom - y, 1, -1, -1, -1]
        for frame, found in enumerate(by_bytetrack(frames), 1)
        for own, (x, y, right, bottom) in zip(found.tracker_id, found.xyxy, strict=True)
    ]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "result.txt"), rows, "%g", ",")
        return scores(path, truth)


def scored_run(truth: Path, *arguments: object) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        quiet_run("track", *arguments, "--boxes", path := Path(folder, "result.txt"))
        return scores(path, truth)


def by_mog2(video: Path) -> Iterator[Array]:
    model, square = cv2.createBackgroundSubtractorMOG2(), np.ones((3, 3), np.uint8)
    for frame in segshift.read_frames(video):
        mask = cv2.morphologyEx(np.uint8(model.apply(frame.pixels) == 255), cv2.MORPH_OPEN, square)
        mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, square, iterations=3)
        blobs = cv2.connectedComponentsWithStats(mask)[2][1:]
        yield np.insert(blobs[blobs[:, 4] > 300, :4].astype(float), 4, 0.9, axis=1)


def people(data: Path) -> None:
    def cell(values: dict[str, float]) -> str:
        return " / ".join(f"{values[one]:.3f}" for one in ("mota", "idf1", "hota"))

    print_header("MOTA / IDF1 / HOTA", "With the video", "Without", "ByteTrack", "Times as fast")
    for folder in sorted((data / "mot").iterdir()):
        video, detections = folder / "video.mp4", ("--detections", folder / "det.txt")
        rows = np.loadtxt(folder / "det.txt", delimiter=",") - [1, 0, 1, 1, 0, 0, 0, 0, 0, 0]
        frames = [rows[rows[:, 0] == one, 2:7] for one in range(int(rows[:, 0].max()) + 1)]
        scalings = [frames]
        if rows[:, 6].min() < 0:
            scalings = [
                [np.column_stack([one[:, :4], 0.5 + np.tanh(one[:, 4] - at) / 2]) for one in frames]
                for at in OFFSETS
            ]
        rivals = [scored_bytetrack(one, folder) for one in scalings]
        best = int(np.argmax([one["mota"] for one in rivals]))
        calls = partial(segshift.link, frames), partial(by_bytetrack, scalings[best])
        with one_thread():
            own, other = median_seconds(calls, 7)
        ours = scored_run(folder, video, *detections), scored_run(folder, *detections)
        print_row(folder.name, *map(cell, [*ours, rivals[best]]), f"{other / own:.1f}")
    pets = data / "mot/PETS-S3-MF1"
    moving = scored_run(pets, pets / "video.mp4", "--algo", "moving")
    rival = scored_bytetrack([*by_mog2(pets / "video.mp4")], pets)
    print_row("PETS, `moving`; MOG2", cell(moving), "", cell(rival), "")


def animals(data: Path) -> None:
    print_header("Video", "Frames", "Tracks", "Whole command, s", "Peak memory, MB")
    for video in sorted((data / "animals").glob("*.mp4")):
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "tracks.csv")
            seconds, peak = measured_run("track", video, "--algo", "moving", "--tracks", table)
            rows = np.loadtxt(table, delimiter=",", skiprows=1, ndmin=2)
        about = f"{rows[:, 3].max() + 1:.0f}", str(len(rows)), f"{seconds:.1f}", f"{peak / 1e6:.0f}"
        print_row(video.stem, *about)


def speed(_: Path) -> None:
    """Ten frames of boxes that diffuse, as crowded at every count."""
    print_header("Objects in a frame", "ms a frame", "laptrack", "ByteTrack")
    for count in 50, 500, 5000, 50_000:
        rng = np.random.default_rng(0)
        places = rng.uniform(0, 40 * count**0.5, (count, 2)) + rng.normal(
            0, 2, (10, count, 2)
        ).cumsum(0)
        frames = [np.hstack([one, np.tile([12, 12, 0.9], (count, 1))]) for one in places]
        calls: list[Callable[[], object]] = [partial(segshift.link, frames)]
        if count <= 5000:  # both compare all pairs
            calls += [partial(by_laptrack, list(places), 10), partial(by_bytetrack, frames)]
        with one_thread():
            times = [f"{100 * one:.1f}" for one in median_seconds(calls, 3 if count < 5000 else 1)]
        print_row(f"{count:,}", *[*times, "", ""][:3])
