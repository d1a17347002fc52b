"""Draw boxes, masks and tracks on a frame, a coordinate grid, and a target's clusters."""

import math
from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from segshift._types import Array
from segshift.pictures._segments import colours_at, distinct_colours, paint, rings

_WHITE = 255, 255, 255
_TINT = 0.4
_LABEL_REACH = 120  # pixels along a line, at scale 1
_TAIL, _TIE = 25, 5  # frames that a tail shows, and for which a line joins two daughters
_ROOM_FOR_ID = 700  # pixels
_PANEL_SIDE, _LEGEND_WIDTH, _LEGEND_LINE = 360, 190, 22


def draw_boxes(
    picture: Array,
    windows: Sequence[tuple[slice, slice] | None],
    lost: Sequence[bool],
    ids: Sequence[int],
) -> Array:
    """Draw each target's box and id on the picture itself, and return it. Boxes are windows.

    A target without a box is left out, and the others keep their colours.
    """
    scale = _scale(picture)
    targets = zip(ids, windows, lost, distinct_colours(len(windows)), strict=True)
    for number, window, is_lost, own in targets:
        if window is None:
            continue
        rows, columns = window
        colour = _WHITE if is_lost else own.tolist()
        corners = (columns.start, rows.start), (columns.stop - 1, rows.stop - 1)
        cv2.rectangle(picture, *corners, colour, round(2 * scale))
        position = columns.start, max(rows.start - round(5 * scale), round(14 * scale))
        _write(picture, f"{number} lost" if is_lost else str(number), position, colour, scale)
    return picture


def dirty_windows(
    frame: Array, windows: Sequence[tuple[slice, slice]], *, are_filled: bool
) -> list[tuple[slice, slice]]:
    """Return the windows that `draw_boxes` can change, and `tinted` if the boxes `are_filled`."""
    line, text = math.ceil(2 * _scale(frame)), math.ceil(_LABEL_REACH * _scale(frame))
    parts = []
    for rows, columns in windows:
        down, across = (slice(span.start - line, span.stop + line) for span in (rows, columns))
        parts.append((_around(rows.start, text // 4), _around(columns.start, text)))
        if are_filled:
            parts.append((down, across))
        else:
            parts += [(_around(row, line + 1), across) for row in (rows.start, rows.stop)]
            parts += [(down, _around(one, line + 1)) for one in (columns.start, columns.stop)]
    return parts


def _around(position: int, reach: int) -> slice:
    return slice(max(position - reach, 0), position + reach)


def tinted(frame: Array, labels: Array) -> Array:
    """Return a copy of the frame with each label from 1 tinted and outlined in its box's colour."""
    picture = frame.copy()
    for label, colour in enumerate(distinct_colours(int(labels.max())).tolist(), 1):
        inside = (labels == label).view(np.uint8)
        x, y, width, height = cv2.boundingRect(inside)
        if width:
            part = np.s_[y : y + height, x : x + width]
            blend = np.column_stack([np.eye(3) * (1 - _TINT), np.multiply(colour, _TINT)])
            cv2.copyTo(cv2.transform(frame[part], blend), inside[part], picture[part])
            outlines, _ = cv2.findContours(inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
            cv2.drawContours(picture, outlines, -1, colour, round(_scale(frame)))
    return picture


class TrackPainter:
    """A track painter draws many objects frame after frame, with their ids, tails and divisions."""

    def __init__(self) -> None:
        self._tails: dict[int, list[list[int]]] = {}
        self._sisters: list[tuple[int, int, int]] = []  # two ids, and the frames left to show them

    def picture(
        self,
        frame: Array,
        ids: Array,
        boxes: Array,
        labels: Array | None,
        parents: Mapping[int, int],
    ) -> Array:
        """Return a copy of the next frame with outlines if there are `labels`, and else boxes."""
        picture, scale, numbers = frame.copy(), _scale(frame), ids.tolist()
        width, colours = round(scale), colours_at(ids - 1)
        corners = np.hstack([boxes[:, :2], boxes[:, :2] + boxes[:, 2:] - 1]).round().astype(int)
        middles = ((corners[:, :2] + corners[:, 2:]) // 2).tolist()
        self._tails = {
            own: [*self._tails.get(parents.get(own, own), [])[-_TAIL:], middle]
            for own, middle in zip(numbers, middles, strict=True)
        }
        if labels is not None:
            is_drawn = (drawn := rings(labels, width)) > 0
            picture[is_drawn] = colours_at(drawn[is_drawn] - 1)
        for own, box, colour in zip(numbers, corners.tolist(), colours.tolist(), strict=True):
            cv2.polylines(picture, [np.array(self._tails[own])], False, colour, width, cv2.LINE_AA)
            if labels is None:
                cv2.rectangle(picture, box[:2], box[2:], colour, round(2 * scale))
        self._join_sisters(picture, parents, width)
        # Ids that would hide their objects are left out.
        if len(ids) * _ROOM_FOR_ID * scale**2 < frame.shape[0] * frame.shape[1]:
            for own, box, colour in zip(numbers, corners.tolist(), colours.tolist(), strict=True):
                position = box[0], min(max(box[1] - 3 * width, 10 * width), len(frame) - 1)
                _write(picture, str(own), position, colour, 0.75 * scale)
        return picture

    def _join_sisters(self, picture: Array, parents: Mapping[int, int], width: int) -> None:
        one_of = {mother: own for own, mother in parents.items()}
        self._sisters += [
            (own, one_of[mother], _TIE) for own, mother in parents.items() if own != one_of[mother]
        ]
        for *both, _ in self._sisters:
            if len(ends := [self._tails[one][-1] for one in both if one in self._tails]) == 2:
                cv2.line(picture, ends[0], ends[1], _WHITE, 2 * width, cv2.LINE_AA)
        self._sisters = [(one, other, left - 1) for one, other, left in self._sisters if left > 1]


def draw_grid(frame: Array) -> Array:
    """Return a copy of the frame with numbered lines, for reading off a box's coordinates."""
    height, width = frame.shape[:2]
    scale = _scale(frame)
    spacing = next((step for step in (50, 100, 200, 500) if step >= 45 * scale), 1000)
    lined = frame.copy()
    for x in range(0, width, spacing):
        cv2.line(lined, (x, 0), (x, height), (0, 255, 255), round(scale))
    for y in range(0, height, spacing):
        cv2.line(lined, (0, y), (width, y), (0, 255, 255), round(scale))
    picture = cv2.addWeighted(frame, 0.4, lined, 0.6, 0)
    for x in range(0, width, spacing):
        _write(picture, str(x), (x + 3, round(14 * scale)), _WHITE, scale)
    for y in range(spacing, height, spacing):
        _write(picture, str(y), (3, y + round(14 * scale)), _WHITE, scale)
    return picture


def draw_clusters(patch: Array, labels: Array, chosen: Sequence[int]) -> Array:
    """Return a picture of a target's first crop, its clusters, the chosen ones, and a legend."""
    counts = np.bincount(labels.ravel())[1:]
    colours = distinct_colours(len(counts))
    target = patch * np.isin(labels, chosen)[..., None]

    picture = np.full((_PANEL_SIDE, 3 * _PANEL_SIDE + _LEGEND_WIDTH, 3), 40, np.uint8)
    zoom = (_PANEL_SIDE - 10) / max(patch.shape[:2])
    height, width = (max(1, round(side * zoom)) for side in patch.shape[:2])
    for column, panel in enumerate([patch, paint(labels, colours), target]):
        enlarged = cv2.resize(panel, (width, height), interpolation=cv2.INTER_NEAREST)
        left = column * _PANEL_SIDE + 5
        picture[5 : 5 + height, left : left + width] = enlarged
    for index, count in enumerate(counts[: _PANEL_SIDE // _LEGEND_LINE]):
        left, top = 3 * _PANEL_SIDE + 5, 5 + index * _LEGEND_LINE
        picture[top : top + 16, left : left + 16] = colours[index]
        text = f"{index + 1}: {count / counts.sum():.1%}" + " chosen" * (index + 1 in chosen)
        _write(picture, text, (left + 24, top + 13), _WHITE, 1)
    return picture


def _scale(frame: Array) -> float:
    return max(1.0, float(min(frame.shape[:2])) / 540)


def _write(
    picture: Array, text: str, position: tuple[int, int], colour: Sequence[int], scale: float
) -> None:
    """Write text on a darkened rectangle, so that it is legible on any background."""
    style = cv2.FONT_HERSHEY_SIMPLEX, 0.45 * scale
    (width, height), _ = cv2.getTextSize(text, *style, round(scale))
    x, y = max(min(position[0], picture.shape[1] - width), 0), position[1]
    picture[max(y - height - 1, 0) : y + 3, max(x - 1, 0) : x + width + 1] //= 3
    cv2.putText(picture, text, (x, y), *style, colour, round(scale), cv2.LINE_AA)
