"""Images as the frames of a video: in a folder, or stacked in one file."""

import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from pathlib import Path

import numpy as np

from segshift._errors import InputError
from segshift.io._files import images_in
from segshift.io.images._arrays import open_array
from segshift.io.images._decoded import Picture, Reading, decoding
from segshift.io.images._photographs import current_page, open_photograph
from segshift.io.images._read import read_image
from segshift.io.results._box_formats import truth_files
from segshift.io.video._frames import USUAL_RATE, Frame, Look, TranslucentFrame, Video
from segshift.pixels._image import as_pixels
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window

_SURVEYED = 5  # frames, for one stretch that suits them all
_PLAYABLE = 0.001, 5  # seconds for a frame
_TIME_LAPSE_RATE = 10  # frames a second, for a stack that is slower or quicker than that


class Stills(Video):
    """Makes 8-bit frames of a subclass's pictures. Ignored pixels are black."""

    def __init__(self, count: int, times: Sequence[float] | None = None) -> None:
        self.length, self._count = count, count
        self._times = times or [float(number / USUAL_RATE) for number in range(count)]
        if times and times[-1] > 0:
            interval = Fraction(times[-1] / (count - 1))
            self.rate = 1 / (interval.limit_denominator(1_000_000) or interval)
            if not _PLAYABLE[0] <= times[-1] / (count - 1) <= _PLAYABLE[1]:
                self.speed = float(_TIME_LAPSE_RATE / self.rate)
        with suppress(InputError):  # `frames` reports it, if it is asked for that one
            first = self._picture(0)
            self.look, self.notes = Look(profile=first.profile), (*self.notes, *first.notes)

    def _pictures(self, numbers: Iterable[int]) -> Generator[Picture, None, None]:
        raise NotImplementedError

    def _picture(self, number: int) -> Picture:
        with closing(self._pictures([number])) as pictures:
            return next(pictures)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        with closing(self._pictures(range(start, self._count))) as pictures:
            for number, picture in enumerate(pictures, start):
                pixels = as_pixels(picture.pixels)
                stretch = Stretch() if pixels.dtype == np.uint8 else self._stretch
                rgb = stretch.inverted(picture.is_inverted).to_rgb8(pixels)
                if picture.mask is not None and not picture.mask.all():
                    rgb = rgb * picture.mask[..., None]
                if (opacity := picture.partial_opacity) is None:
                    yield Frame(number, self._times[number], rgb)
                else:
                    frame = TranslucentFrame(number, self._times[number], rgb)
                    frame.opacity = opacity
                    yield frame

    @cached_property
    def _stretch(self) -> Stretch:
        return Stretch.of_all((as_pixels(one.pixels), one.mask) for one in self._surveyed())

    def _surveyed(self) -> Iterator[Picture]:
        for number in np.unique(np.linspace(0, self._count - 1, _SURVEYED).round()):
            with suppress(InputError):  # `frames` reports it in its turn
                yield self._picture(int(number))


class FrameFolder(Stills):
    def __init__(self, folder: Path, reading: Reading) -> None:
        inner = folder / "img", folder / "color"  # as in OTB and in VOT
        places = [*inner, folder] if truth_files(folder) else [folder, *inner]
        listings = (images_in(one, recursive=False) for one in places if one.is_dir())
        self.files, self.strays = _frames_and_strays(next(filter(None, listings), []))
        if not self.files:
            raise InputError("The folder has no images. Give a video, or a folder of its frames.")
        self._reading = reading
        super().__init__(len(self.files))
        self.notes = tuple(f"holds {self.files[0].name}, which {one}" for one in self.notes)

    def name_of(self, number: int) -> str:
        return self.files[min(number, len(self.files) - 1)].stem

    def image_of(self, number: int) -> str:
        return self.files[number].name

    def _pictures(self, numbers: Iterable[int]) -> Generator[Picture, None, None]:
        for path in (self.files[number] for number in numbers):
            try:
                yield read_image(path, self._reading)
            except (InputError, OSError) as error:
                raise InputError(f"{path.name}: {error}") from error


def _frames_and_strays(images: list[Path]) -> tuple[list[Path], list[Path]]:
    """Where most names differ only in a number, one that resembles no other is a stray."""
    patterns = {path: re.sub(r"\d+", "0", path.stem.casefold()) for path in images}
    uses = Counter(patterns.values())
    if 2 * max(uses.values(), default=0) <= len(images) or len(uses) == 1:
        return images, []
    strays = [path for path in images if uses[patterns[path]] == 1]
    return [path for path in images if uses[patterns[path]] > 1], strays


class ArrayStack(Stills):
    def __init__(self, path: Path, reading: Reading) -> None:
        self.files = [path]
        with path.open("rb") as file:
            self._array = open_array(file, reading._replace(page=1), as_frames=True)
        height, width, channels = self._array.shape
        reading.require_size(width, height, channels)
        super().__init__(self._array.pages)

    def _pictures(self, numbers: Iterable[int]) -> Generator[Picture, None, None]:
        with self.files[0].open("rb") as file, decoding("array"):
            for number in numbers:
                page = self._array._replace(page=number + 1)
                yield page.read(file, Window.whole(page.shape))


class Animation(Stills):
    """A WebP, which FFmpeg plays only if it is still."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.files, self._reading = [path], reading
        with path.open("rb") as file, open_photograph(file) as image:
            reading.require_size(*image.size)
        lengths = _frame_lengths(path.read_bytes())
        times = [sum_ / 1000 for sum_ in accumulate(lengths[:-1], initial=0)]
        super().__init__(len(times), times if all(lengths[:-1]) else None)

    def _pictures(self, numbers: Iterable[int]) -> Generator[Picture, None, None]:
        with self.files[0].open("rb") as file, decoding(), open_photograph(file) as image:
            for number in numbers:
                image.seek(number)
                yield current_page(image, file, self._reading)


def _frame_lengths(webp: bytes) -> list[int]:
    """In milliseconds, from the frames' headers: Pillow tells only when it has decoded them."""
    lengths, place = [], 12
    while place + 24 <= len(webp):
        if webp[place : place + 4] == b"ANMF":
            lengths.append(int.from_bytes(webp[place + 20 : place + 23], "little"))
        size = int.from_bytes(webp[place + 4 : place + 8], "little")
        place += 8 + size + size % 2
    return lengths
