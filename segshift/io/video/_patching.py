"""Carrying a few marks from RGB into a decoded frame, rather than converting the whole of it."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import av
import cv2
import numpy as np
from av.video.codeccontext import VideoCodecContext

from segshift._types import Array
from segshift.io.video._frames import BT601, BT709, BT2020, UNSPECIFIED, CodedFrame

_FULL_RANGE = 2
_RED_AND_BLUE = {BT601: (0.299, 0.114), BT709: (0.2126, 0.0722), BT2020: (0.2627, 0.0593)}
_ANY = np.full((1, 3), 255)  # of the channels
_ALSO_BT601 = 5, UNSPECIFIED  # a large frame's is settled as it is decoded


def suits(coded: av.VideoFrame, encoder: VideoCodecContext) -> bool:
    """Whether the encoder can take a frame's planes as they are."""
    return (
        coded.format.name == encoder.pix_fmt == "yuv420p"
        and (coded.width, coded.height, _matrix_of(coded))
        == (encoder.width, encoder.height, encoder.colorspace)
        and coded.color_range != _FULL_RANGE
        and not (coded.width % 2 or coded.height % 2)
    )


class Marks(NamedTuple):
    """Says that a picture is a decoded frame, but for what is drawn in some parts of it."""

    coded: av.VideoFrame
    unmarked: Sequence[tuple[tuple[slice, ...], Array]]  # each part's rows and columns, and RGB

    @classmethod
    def before_drawing(cls, frame: CodedFrame, parts: Sequence[tuple[slice, slice]]) -> "Marks":
        # A sample of colour covers 2x2 pixels.
        even = [
            tuple(slice(max(one.start, 0) & ~1, max(one.stop + 1, 0) & ~1) for one in part)
            for part in parts
        ]
        return cls(
            frame.coded, [(one, frame.pixels[one].copy()) for one in even if frame.pixels[one].size]
        )


def patched(marks: Marks, marked: Array) -> av.VideoFrame:
    """A copy of the decoded planes, with the pixels of `marked` that were drawn."""
    coded = marks.coded
    frame = av.VideoFrame(coded.width, coded.height, "yuv420p")  # the decoder still needs its own
    for copy, plane in zip(planes := _planes(frame), _planes(coded), strict=True):
        copy[:] = plane
    for whole, before in marks.unmarked:
        half = tuple(slice(span.start // 2, span.stop // 2) for span in whole)
        is_changed = cv2.transform(cv2.absdiff(marked[whole], before), _ANY)
        luma, *chroma = cv2.split(cv2.transform(marked[whole], _to_yuv(_matrix_of(coded))))
        cv2.copyTo(luma, is_changed, planes[0][whole])
        for plane, values in zip(planes[1:], chroma, strict=True):
            cv2.copyTo(_halved(values), _halved(is_changed), plane[half])
    return frame


def _matrix_of(coded: av.VideoFrame) -> int:
    return BT601 if coded.colorspace in _ALSO_BT601 else int(coded.colorspace)


@cache
def _to_yuv(matrix: int) -> Array:
    """From 8-bit RGB to video's levels, with the offsets in a last column."""
    red, blue = _RED_AND_BLUE[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    u, v = ([0, 0, 1] - luma) / (1 - blue), ([1, 0, 0] - luma) / (1 - red)
    return np.column_stack([np.array([219 * luma, 112 * u, 112 * v]) / 255, [16, 128, 128]])


def _halved(plane: Array) -> Array:
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def _planes(frame: av.VideoFrame) -> list[Array]:
    return [
        np.frombuffer(memoryview(one), np.uint8).reshape(one.height, -1)[:, : one.width]
        for one in frame.planes
    ]
