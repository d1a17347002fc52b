"""Open a video by its content: a file, a stream, a camera, a stack or a folder of frames."""

import re
import time
from array import array
from collections import Counter, defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import accumulate, count
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from segshift._errors import InputError, OptionError
from segshift._options import require_whole
from segshift._types import Array
from segshift.io._boxes import truth_files
from segshift.io._decoding import ReadOptions, decoding, partial_opacity, within
from segshift.io._files import (
    STANDARD_STREAM,
    TIFF_SIGNATURES,
    Address,
    Read,
    images_in,
    spooled,
    standard_input,
)
from segshift.io._frames import (
    USUAL_RATE,
    DisplayInfo,
    Frame,
    FrameQueue,
    StillFrame,
    TranslucentFrame,
    Video,
    exact_rate,
    playing_speed,
)
from segshift.io._images import load_image, microscope_in
from segshift.io._npy import NPY_SIGNATURE, open_array
from segshift.io._photographs import current_page, open_photograph
from segshift.pixels._image import ImageData, as_pixels, sampled
from segshift.pixels._ranges import Stretch
from segshift.pixels._windows import Window

if TYPE_CHECKING:
    import cv2

    from segshift.io._scenes import Microscope

FRAME_SUBFOLDERS = "img", "color", "img1"  # as in OTB, VOT and MOTChallenge
_USUAL = ReadOptions()
_HEAD_BYTES, _LEAST_HEAD_BYTES = 4096, 256
_PLAYLIST = re.compile(
    rb"\A\W*(EXTM3U|ffconcat|playlist\]|v=0\r?\n)|<(\w+:)?(MPD|CompositionPlaylist|playlist|asx)\b",
    re.IGNORECASE,
)
_MP4 = re.compile(rb"....(ftyp|moov|mdat|wide)", re.DOTALL)

_SAMPLED_FRAMES = 5  # frames, for one stretch that suits them all


def read_frames(
    path: str | PathLike[str],
    *,
    start: int = 0,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    max_pixels: int | None = None,
    scene: int | None = None,
) -> Generator[Frame, None, None]:
    """Read a video one frame at a time, as `segshift track` does.

    Args:
        path: A video file, a stack of images in one file, or a folder of frames.
        start: The first frame to give, counting from 0.
        bands, nodata, max_pixels, scene: As for `read_image`. Only `max_pixels` applies to a
            video file.

    Yields:
        Each `Frame`, with its number, its time and its (height, width, 3) 8-bit RGB pixels.

    Raises:
        InputError: At once if it is no video; while it is read, where it breaks off.
        OSError: It cannot be opened.

    Examples:
        >>> import numpy as np, segshift
        >>> np.save("stack.npy", np.zeros((5, 48, 64, 3), np.uint8))
        >>> [one.number for one in segshift.read_frames("stack.npy", start=2)]
        [2, 3, 4]
    """
    require_whole("start", start, least=0)
    reading = ReadOptions.checked(None, max_pixels, bands, nodata, scene)
    return open_video(Path(path), reading).frames(start)


def open_video(source: Path | Address, reading: ReadOptions = _USUAL) -> Video:
    """Return the video in a source. One from a pipe or an address may be readable only once."""
    if isinstance(source, Address):
        return _open_address(source, reading)
    if source == STANDARD_STREAM:
        return _open_bytes(standard_input(), reading)
    if microscope := microscope_in(source, reading):
        return _MicroscopeStack(source, microscope)
    if source.is_dir():
        return _FrameFolder(source, reading)
    if source.is_fifo():
        return _open_bytes(source.open("rb", buffering=0).read, reading)
    with source.open("rb") as file:
        head = _checked(file.read(_HEAD_BYTES))
    with decoding("file"):
        if head.startswith(NPY_SIGNATURE):
            return _ArrayStack(source, reading)
        if head.startswith(TIFF_SIGNATURES):
            return _TiffStack(source, reading)
        if _is_webp(head):
            return _Animation(source, reading)
    from segshift.io._ffmpeg import VideoFile

    return VideoFile(source, _for_video(reading))


def require_rewindable(source: Path | Address) -> None:
    """Refuse to go backwards through what can be read only once, before any of it is read."""
    if isinstance(source, Address) or source == STANDARD_STREAM or source.is_fifo():
        kind = "live source or an address" if isinstance(source, Address) else "pipe"
        raise OptionError(f"`backward` cannot go back in a {kind}. Save the video to a file first.")


def _open_address(address: Address, reading: ReadOptions) -> Video:
    if address.scheme == "camera" and address.camera is not None:
        _for_video(reading)
        return _Camera(address.camera, address.timeout)
    from segshift.io._streams import Stream, fetch, from_rtsp

    if address.scheme.startswith("http"):
        read, has_length = fetch(address)
        return _open_bytes(read, reading, not has_length, address.timeout)
    return Stream(from_rtsp(address), _for_video(reading), True, address.timeout)


def _open_bytes(
    read: Read, reading: ReadOptions, is_live: bool = False, timeout: float | None = None
) -> Video:
    from segshift.io._streams import Rejoined, Stream, from_bytes

    head = b""
    while len(head) < (_HEAD_BYTES if _MP4.match(head) else _LEAST_HEAD_BYTES) and (
        more := read(_HEAD_BYTES)
    ):
        head += more
    whole = Rejoined(_checked(head), read)
    # These must be read out of order; an MP4 need not be if it comes in fragments.
    is_stack = head.startswith((NPY_SIGNATURE, *TIFF_SIGNATURES)) or _is_webp(head)
    if is_stack or (_MP4.match(head) and b"mvex" not in head):
        return open_video(spooled(whole.read), reading)
    return Stream(from_bytes(whole, is_live), _for_video(reading), is_live, timeout)


def _checked(head: bytes) -> bytes:
    if not head:
        raise InputError("The file is empty.")
    if _PLAYLIST.search(head.partition(b"\0")[0]):
        raise InputError(
            "It is a playlist, which names other files or addresses. Give the video itself."
        )
    return head


def _is_webp(head: bytes) -> bool:
    return head[:4] + head[8:12] == b"RIFFWEBP"


def _for_video(reading: ReadOptions) -> ReadOptions:
    if reading.bands or reading.nodata is not None:
        raise OptionError("`bands` and `nodata` apply to images and stacks, not to a video file.")
    reading.require_scene()
    return reading


class _Stills(Video):
    """A video of stills makes 8-bit frames of its subclass's images. Ignored pixels are black."""

    has_exact_length = True

    def __init__(self, count: int, times: Sequence[float] | None = None) -> None:
        self.length, self._count = count, count
        self.times = times or [float(number / USUAL_RATE) for number in range(count)]
        self.is_timed = bool(times and times[-1] > 0)
        if self.is_timed:
            self.rate = exact_rate(self.times[-1] / (count - 1))
            self.speed = playing_speed(self.rate)
        with suppress(InputError):  # `frames` reports it, if it is asked for that one
            first = self._image(0)
            self.look, self.notes = DisplayInfo(profile=first.profile), (*self.notes, *first.notes)
            self.pixel_size = first.pixel_size

    def _images(self, numbers: Iterable[int]) -> Generator[ImageData, None, None]:
        raise NotImplementedError

    def _image(self, number: int) -> ImageData:
        with closing(self._images([number])) as images:
            return next(images)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        with closing(self._images(range(start, self._count))) as images:
            for number, image in enumerate(images, start):
                pixels = as_pixels(image.pixels)
                stretch = Stretch() if pixels.dtype == np.uint8 else self._stretch
                rgb = stretch.inverted(image.inverted).to_rgb8(pixels)
                if image.mask is not None and not image.mask.all():
                    rgb = rgb * image.mask[..., None]
                frame = Frame(number, self.times[number], rgb)
                if (opacity := partial_opacity(image)) is not None:
                    frame = TranslucentFrame(*frame)
                    frame.opacity = opacity
                if self.keeps_images:
                    frame = frame if isinstance(frame, StillFrame) else StillFrame(*frame)
                    frame.image = image
                yield frame

    @cached_property
    def _stretch(self) -> Stretch:
        return Stretch.of_all((as_pixels(one.pixels), one.mask) for one in self._sampled_images())

    def _sampled_images(self) -> Iterator[ImageData]:
        for number in np.unique(np.linspace(0, self._count - 1, _SAMPLED_FRAMES).round()):
            with suppress(InputError):  # `frames` reports it in its turn
                yield self._image(int(number))


class _FrameFolder(_Stills):
    def __init__(self, folder: Path, reading: ReadOptions) -> None:
        inner = [folder / name for name in FRAME_SUBFOLDERS]
        folders = [*inner, folder] if truth_files(folder) else [folder, *inner]
        listings = (images_in(one, recursive=False) for one in folders if one.is_dir())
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

    def _images(self, numbers: Iterable[int]) -> Generator[ImageData, None, None]:
        for path in (self.files[number] for number in numbers):
            try:
                yield load_image(path, self._reading)
            except (InputError, OSError) as error:
                raise InputError(f"{path.name}: {error}") from error


def _frames_and_strays(images: list[Path]) -> tuple[list[Path], list[Path]]:
    """Return frames and strays. If most names differ only in a number, a unique one is a stray."""
    patterns = {path: re.sub(r"\d+", "0", path.stem.casefold()) for path in images}
    uses = Counter(patterns.values())
    if 2 * max(uses.values(), default=0) <= len(images) or len(uses) == 1:
        return images, []
    strays = [path for path in images if uses[patterns[path]] == 1]
    return [path for path in images if uses[patterns[path]] > 1], strays


class _ArrayStack(_Stills):
    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self.files = [path]
        with path.open("rb") as file:
            self._array = open_array(file, reading._replace(page=1), as_frames=True)
        height, width, channels = self._array.shape
        reading.require_size(width, height, channels)
        super().__init__(self._array.pages)

    def _images(self, numbers: Iterable[int]) -> Generator[ImageData, None, None]:
        with self.files[0].open("rb") as file, decoding("array"):
            for number in numbers:
                page = self._array._replace(page=number + 1)
                yield page.read(file, Window.whole(page.shape))


class _Animation(_Stills):
    """An animated WebP is read by Pillow, since FFmpeg plays only a still one."""

    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self.files, self._reading = [path], reading
        with path.open("rb") as file, open_photograph(file) as image:
            reading.require_size(*image.size)
        durations = _frame_durations(path.read_bytes())
        times = [sum_ / 1000 for sum_ in accumulate(durations[:-1], initial=0)]
        super().__init__(len(times), times if all(durations[:-1]) else None)

    def _images(self, numbers: Iterable[int]) -> Generator[ImageData, None, None]:
        with self.files[0].open("rb") as file, decoding(), open_photograph(file) as image:
            for number in numbers:
                image.seek(number)
                yield current_page(image, file, self._reading)


def _frame_durations(webp: bytes) -> list[int]:
    """Return each frame's milliseconds from its header: Pillow tells only after decoding it."""
    durations, offset = [], 12
    while offset + 24 <= len(webp):
        if webp[offset : offset + 4] == b"ANMF":
            durations.append(int.from_bytes(webp[offset + 20 : offset + 23], "little"))
        size = int.from_bytes(webp[offset + 4 : offset + 8], "little")
        offset += 8 + size + size % 2
    return durations


class _TiffStack(_Stills):
    """A TIFF's pages are frames. With depth as well as time, each is a maximum projection."""

    def __init__(self, path: Path, reading: ReadOptions) -> None:
        from segshift.io._calibration import stated_times
        from segshift.io._tiff import TiffImage
        from segshift.io._tiff_pages import open_tiff

        self.files = [path]
        with path.open("rb") as file, open_tiff(file, reading) as tiff:
            scenes, time_points = tiff.scenes, defaultdict(list)
            # Single images in a row are frames, though OME has no other name for them than scenes.
            if has_scenes := 1 < scenes < len(tiff.pages):
                first = next((one for one in tiff.pages if one.time is not None), tiff.pages[0])
                tiff = tiff._replace(pages=[one for one in tiff.pages if one.scene == first.scene])
            for number, page in enumerate(tiff.pages, 1):
                image = TiffImage(tiff, reading._replace(page=number))
                time_points[number if page.time is None else page.time].append(image)
            self._time_points = list(time_points.values())
            times = stated_times(tiff, len(time_points))
        self.notes = _notes_on_stack(len(self._time_points[0]), scenes if has_scenes else 1)
        super().__init__(len(time_points), times)

    def _images(self, numbers: Iterable[int]) -> Generator[ImageData, None, None]:
        with self.files[0].open("rb") as file, decoding():
            for number in numbers:
                yield reduce(_brighter, (image.whole(file) for image in self._time_points[number]))


class _MicroscopeStack(_Stills):
    """A microscope's first scene is read as a TIFF's is."""

    def __init__(self, path: Path, microscope: "Microscope") -> None:
        scene, self.files, self._microscope = microscope.scenes[0], [path], microscope
        self._slices = scene.depth if scene.times > 1 else 1
        self.notes = _notes_on_stack(self._slices, len(microscope.scenes))
        super().__init__(scene.times * scene.depth // self._slices, scene.stated_times)

    def _images(self, numbers: Iterable[int]) -> Generator[ImageData, None, None]:
        for first in (number * self._slices + 1 for number in numbers):
            pages = map(self._microscope.page, range(first, first + self._slices))
            yield reduce(_brighter, (one.whole() for one in pages))


def _notes_on_stack(slices: int, scenes: int) -> tuple[str, ...]:
    notes = [f"has {slices} slices at each time; their maximum is used."] * (slices > 1)
    return *notes, *[f"has {scenes} scenes; the first is used. Choose with `scene`."] * (scenes > 1)


def _brighter(first: ImageData, second: ImageData) -> ImageData:
    return within(replace(first, pixels=np.fmax(first.pixels, second.pixels)), second.mask)


class _Camera(Video):
    """A local camera is read by OpenCV, which unlike FFmpeg knows it by number on every system."""

    is_stream = is_live = True

    def __init__(self, number: int, timeout: float) -> None:
        import cv2

        self.files = []
        logging: Any = getattr(cv2.utils, "logging", cv2)  # OpenCV 4.10 has the latter
        logging.setLogLevel(0)  # or each of its drivers would complain of a missing camera
        # Outside the timeout: Windows can take a minute, and macOS first asks the user.
        capture = cv2.VideoCapture(min(number, 99))  # from 100 on, the number names a driver
        if not capture.isOpened():
            capture.release()
            raise InputError("There is no such camera, or it is in use, or access is denied.")
        if (rate := capture.get(cv2.CAP_PROP_FPS)) >= 1:
            self.rate = Fraction(rate)
        self._queue = FrameQueue(_captured(capture), True, timeout)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        import cv2

        try:
            for seconds, (number, bgr) in iter(self._queue.take, None):
                if number >= start:
                    yield Frame(number, seconds, cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB))
        finally:
            self._queue.close()

    def stop(self) -> None:
        self._queue.stop()


def _captured(
    capture: "cv2.VideoCapture",
) -> Generator[tuple[float, tuple[int, Array]], None, None]:
    try:
        start = None
        for number in count():
            is_read, bgr = capture.read()
            if not is_read:
                raise InputError("The camera gives no more frames.")
            now = time.monotonic()
            start = now if start is None else start
            yield now - start, (number, bgr)
    finally:
        capture.release()


class Scan(Protocol):
    """A scan passes quickly over a whole video, and then goes back for a few of its frames."""

    times: "array[float]"  # of the frames that were scanned

    def thumbnails(self) -> Generator[Array, None, None]:
        """Yield an RGB thumbnail of each frame. Raise InputError where the video breaks off."""

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        """Yield scanned frames by their rising `numbers`. Several threads may call this."""


def scan(video: Video, size: tuple[int, int]) -> Scan:
    """Return a scan of a file or of stills, whose thumbnails have `size` columns and rows."""
    if isinstance(video, _Stills):
        return _StillsScan(video, size)
    from segshift.io._ffmpeg import FileScan, VideoFile

    assert isinstance(video, VideoFile)
    return FileScan(video, size)


class _StillsScan:
    def __init__(self, video: Video, size: tuple[int, int]) -> None:
        self._video, self._size, self.times = video, size, array("d")

    def thumbnails(self) -> Generator[Array, None, None]:
        for frame in self._video.frames(0):
            self.times.append(frame.time)
            yield sampled(frame.pixels, self._size)

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        return (next(self._video.frames(number)) for number in numbers)
