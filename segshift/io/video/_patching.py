"""Carrying a few marks from RGB into a decoded frame, rather than converting the whole of it."""

import av
import cv2
import numpy as np
from av.video.codeccontext import VideoCodecContext
from av.video.reformatter import VideoReformatter

from segshift._types import Array
from segshift.io.video._frames import BT601, UNSPECIFIED, CodedFrame

_FULL_RANGE = 2
_ALSO_BT601 = 5, UNSPECIFIED  # a large frame's is settled as it is decoded


def suits(coded: av.VideoFrame, encoder: VideoCodecContext) -> bool:
    """Whether the encoder can take a frame's planes as they are."""
    matrix = BT601 if coded.colorspace in _ALSO_BT601 else coded.colorspace
    return (
        coded.format.name == encoder.pix_fmt == "yuv420p"
        and (coded.width, coded.height, matrix)
        == (encoder.width, encoder.height, encoder.colorspace)
        and coded.color_range != _FULL_RANGE
        and not (coded.width % 2 or coded.height % 2)
    )


def patched(source: CodedFrame, marked: Array, converter: VideoReformatter) -> av.VideoFrame:
    """A copy of the source's planes, with the pixels in which `marked` differs from its RGB."""
    coded = source.coded
    frame = av.VideoFrame(coded.width, coded.height, "yuv420p")  # the decoder still needs its own
    frame.colorspace = coded.colorspace
    for copy, plane in zip(planes := _planes(frame), _planes(coded), strict=True):
        copy[:] = plane

    changes = cv2.absdiff(marked, source.pixels)
    x, y, w, h = cv2.boundingRect(changes.reshape(coded.height, -1))
    if not w:
        return frame
    # A sample of colour covers 2x2 pixels.
    left, top, right, bottom = x // 6, y // 2, -(-(x + w) // 6), -(-(y + h) // 2)
    window = np.s_[2 * top : 2 * bottom, 2 * left : 2 * right]
    patch = av.VideoFrame.from_ndarray(np.ascontiguousarray(marked[window]))
    patch.colorspace = coded.colorspace  # the conversion goes by it
    luma, *chroma = _planes(converter.reformat(patch, format="yuv420p", threads=1))
    is_changed = cv2.transform(changes[window], np.full((1, 3), 255))
    np.copyto(planes[0][window], luma, where=is_changed > 0)
    is_changed = cv2.resize(is_changed, (right - left, bottom - top), interpolation=cv2.INTER_AREA)
    for plane, part in zip(planes[1:], chroma, strict=True):
        np.copyto(plane[top:bottom, left:right], part, where=is_changed > 0)
    return frame


def _planes(frame: av.VideoFrame) -> list[Array]:
    return [
        np.frombuffer(memoryview(one), np.uint8).reshape(one.height, -1)[:, : one.width]
        for one in frame.planes
    ]
