"""Tabulate tracks: every object in every frame, and each track's lineage and path."""

from collections.abc import Mapping

import numpy as np

from segshift._types import Array
from segshift.pixels._image import ImageData, PixelSize
from segshift.segmentation._given import blank_like, object_table
from segshift.segmentation._measures import with_about
from segshift.tracking._mending import LinkedFrame

_POINT = [("frame", int), ("time", float), ("place", float, 2)]
_TRACK = np.dtype([("parent", int), ("first", _POINT), ("last", _POINT), ("paths", float, 2)])


def frame_table(
    linked: LinkedFrame,
    number: int,
    time: float | None = None,
    image: ImageData | None = None,
    pixel_size: PixelSize | None = None,
) -> dict[str, Array]:
    """Return a row for each object, by rising id. It begins as napari's tracks layer needs.

    Without an `image`, only shapes are measured, at the `pixel_size`.
    """
    count, (x, y, w, h) = len(linked.ids), linked.boxes.T
    if linked.labels is None:
        measures = {
            "centroid_x": x + w / 2,
            "centroid_y": y + h / 2,
            "x": x,
            "y": y,
            "w": w,
            "h": h,
        }
    else:
        shown = image or blank_like(
            ImageData(np.empty(0), pixel_size=pixel_size), linked.labels.shape
        )
        measures = object_table(linked.labels, shown, is_blank=image is None)
        del measures["label"]
    table = {
        "id": linked.ids,
        "frame": np.full(count, number),
        "centroid_y": measures["centroid_y"],
        "centroid_x": measures["centroid_x"],
        **({} if time is None else {"time": np.full(count, time)}),
        **measures,
    }
    filled = (linked.indices < 0).astype(int)
    return with_about(table, confidence=linked.confidence.round(3), filled=filled)


class TrackSummary:
    """A track summary adds up the frames' tables as they come. It keeps a row for each track."""

    def __init__(self, pixel_size: PixelSize | None, *, is_timed: bool) -> None:
        self._tracks, self._count = np.zeros(0, _TRACK), 0
        self._pixel_size, self._is_timed = pixel_size, is_timed
        self._scales = np.array([(1, 1), pixel_size[:2] if pixel_size else (1, 1)])

    def add(self, table: Mapping[str, Array], parents: Mapping[int, int]) -> None:
        rows, points = table["id"] - 1, np.zeros(len(table["id"]), _POINT)
        points["frame"], points["time"] = table["frame"], table.get("time", 0)
        points["place"] = np.column_stack([table["centroid_x"], table["centroid_y"]])
        is_new, self._count = rows >= self._count, max(self._count, table["id"].max(initial=0))
        if self._count > len(self._tracks):
            self._tracks = np.concatenate([self._tracks, np.zeros(self._count, _TRACK)])
        tracks = self._tracks
        tracks["first"][rows[is_new]] = tracks["last"][rows[is_new]] = points[is_new]
        tracks["paths"][rows] += self._lengths(points["place"] - tracks["last"]["place"][rows])
        tracks["last"][rows] = points
        for own, mother in parents.items():
            tracks["parent"][own - 1] = mother

    def table(self) -> dict[str, Array]:
        """Return columns in pixels and frames, and more in whatever units the file has."""
        tracks = self._tracks[: self._count]
        first, last, paths = tracks["first"], tracks["last"], tracks["paths"].T
        frames, seconds = last["frame"] - first["frame"], last["time"] - first["time"]
        displacements = self._lengths(last["place"] - first["place"]).T
        table = {
            "id": np.arange(1, len(tracks) + 1),
            "parent": tracks["parent"],
            "first_frame": first["frame"],
            "last_frame": last["frame"],
            "duration": frames,
            "path_length": paths[0],
            "displacement": displacements[0],
            "speed": paths[0] / np.maximum(frames, 1),
        }
        unit = self._pixel_size.unit if self._pixel_size else "px"
        if self._is_timed:
            table["duration_s"] = seconds
        if self._pixel_size:
            table |= {f"path_length_{unit}": paths[1], f"displacement_{unit}": displacements[1]}
        if self._is_timed or self._pixel_size:
            per, spans = ("s", seconds) if self._is_timed else ("frame", frames)
            table[f"speed_{unit}_per_{per}"] = paths[1] / np.where(spans > 0, spans, 1)
        return table

    def _lengths(self, steps: Array) -> Array:
        """Return each step's length in pixels, and in the pixels' unit."""
        return np.asarray(np.linalg.norm(steps[:, None] * self._scales, axis=2))
