"""A TIFF's pages as the frames of a video."""

from collections import defaultdict
from collections.abc import Generator, Iterable
from functools import reduce
from pathlib import Path

import numpy as np

from segshift.io.images._decoded import Picture, Reading, decoding
from segshift.io.images.tiff._calibration import stated_times
from segshift.io.images.tiff._image import TiffImage
from segshift.io.images.tiff._pages import open_tiff
from segshift.io.video._stills import Stills


class TiffStack(Stills):
    """Where the file has depth as well as time, a frame is the brightest of its slices."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.files = [path]
        with path.open("rb") as file, open_tiff(file, reading) as tiff:
            scenes, moments = tiff.scenes, defaultdict(list)
            # Single images in a row are frames, though OME has no other name for them than scenes.
            if has_scenes := 1 < scenes < len(tiff.pages):
                first = next((one for one in tiff.pages if one.time is not None), tiff.pages[0])
                tiff = tiff._replace(pages=[one for one in tiff.pages if one.scene == first.scene])
            for number, page in enumerate(tiff.pages, 1):
                image = TiffImage(tiff, reading._replace(page=number))
                moments[number if page.time is None else page.time].append(image)
            self._moments = list(moments.values())
            times = stated_times(tiff, len(moments))
        if (slices := len(self._moments[0])) > 1:
            self.notes += (f"has {slices} slices at each time; their maximum is used.",)
        if has_scenes:
            self.notes += (f"has {scenes} scenes; the first is used. Choose with `scene`.",)
        super().__init__(len(moments), times)

    def _pictures(self, numbers: Iterable[int]) -> Generator[Picture, None, None]:
        with self.files[0].open("rb") as file, decoding():
            for number in numbers:
                yield reduce(_brighter, (image.whole(file) for image in self._moments[number]))


def _brighter(first: Picture, second: Picture) -> Picture:
    return first._replace(pixels=np.fmax(first.pixels, second.pixels)).within(second.mask)
