"""Give a microscope's scenes, whatever their format, as the pages and bands of an OME-TIFF."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import accumulate
from typing import BinaryIO, NamedTuple
from weakref import finalize

import numpy as np

from segshift._errors import InputError
from segshift._types import Array
from segshift.io._decoding import Axes, ReadOptions, as_page, decoding
from segshift.pixels._image import ImageData, PixelSize
from segshift.pixels._windows import Window


class Scene(NamedTuple):
    """A scene is one stage position or series, with a plane for each time and depth."""

    shape: tuple[int, int, int]  # height, width and bands
    read: Callable[[int, int, Window], Array]  # by time and depth, from 0
    times: int = 1
    depth: int = 1
    sides: Sequence[float | None] = (None, None, None)  # of a voxel along x, y and z
    unit: str = "um"
    seconds: Sequence[float] | None = None  # of each time
    band_names: Sequence[str] = ()
    block_size: tuple[int, int] | None = None  # the least that can be read; None for a whole plane
    is_numbered_by_page: bool = False

    @property
    def pixel_size(self) -> PixelSize | None:
        width, height = (_length(one) for one in self.sides[:2])
        return PixelSize(width, height or width, self.unit) if width and self.unit else None

    @property
    def stated_times(self) -> list[float] | None:
        seconds = np.array([] if self.seconds is None else self.seconds, float)
        is_rising = 1 < len(seconds) == self.times and (np.diff(seconds) > 0).all()
        return (seconds - seconds[0]).tolist() if is_rising else None


def _length(stated: float | None) -> float | None:
    """Return a length without the noise of its conversion; None if it is none."""
    return float(f"{abs(stated):.12g}") if stated and np.isfinite(stated) else None


class Microscope:
    """A microscope's file stays open while this lives. Pages run through depth, time and scenes."""

    def __init__(
        self, opener: Callable[[ExitStack], Sequence[Scene]], reading: ReadOptions
    ) -> None:
        finalize(self, (stack := ExitStack()).close)
        with decoding("file"):
            scenes = opener(stack)
        if not scenes:
            raise InputError("It holds no image.")
        reading.require_scene(len(scenes))
        self.scenes = scenes if reading.scene is None else [scenes[reading.scene - 1]]
        self._starts = [*accumulate((one.times * one.depth for one in self.scenes), initial=0)]
        self._reading, self.pages = reading._replace(scene=None), self._starts[-1]

    @property
    def axes(self) -> Axes:
        first, depth = self.scenes[0], max(one.depth for one in self.scenes)
        names = "T" * any(one.times > 1 for one in self.scenes) + "Z" * (depth > 1)
        timing = (
            {"finterval": times[-1] / (len(times) - 1)} if (times := first.stated_times) else {}
        )
        step = _length(first.sides[2]) if depth > 1 else None
        about = step, timing, first.is_numbered_by_page, first.unit
        return Axes(self.pages, names, depth, len(self.scenes), *about)

    def page(self, number: int | None = None) -> "ScenePage":
        """Return a page by its number from 1, or else the one that the options ask for."""
        reading = self._reading if number is None else self._reading._replace(page=number)
        number = reading.page_among(self.pages, hint=" Its channels are `bands`.")
        index = bisect_right(self._starts, number - 1) - 1
        scene = self.scenes[index]
        about = ImageData(np.empty(0), pixel_size=scene.pixel_size, band_names=(*scene.band_names,))
        place = divmod(number - 1 - self._starts[index], scene.depth)
        return ScenePage(self, scene, place, reading, as_page(about, number, self.pages, reading))

    def all_pages(self) -> Iterator[ImageData]:
        return (self.page(number).whole() for number in range(1, self.pages + 1))


class ScenePage(NamedTuple):
    microscope: Microscope  # so that its file stays open
    scene: Scene
    place: tuple[int, int]  # time and depth
    reading: ReadOptions
    about: ImageData

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scene.shape

    @property
    def block_size(self) -> tuple[int, int]:
        return self.scene.block_size or self.scene.shape[:2]

    def whole(self) -> ImageData:
        height, width, bands = self.shape
        self.reading.require_size(width, height, bands)
        return self.read(None, Window.whole(self.shape))

    def read(self, _: BinaryIO | None, window: Window) -> ImageData:
        with decoding("file"):
            samples = np.ascontiguousarray(self.scene.read(*self.place, window))
        if samples.dtype.kind not in "buif":
            raise InputError(f"It holds values of the type {samples.dtype}, which are no light.")
        image = self.reading.to_image(samples)
        return replace(self.about, pixels=image.pixels, mask=image.mask)
