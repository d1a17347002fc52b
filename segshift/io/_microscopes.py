"""Open Zeiss's CZI, Leica's LIF and Nikon's ND2, through the readers of the extra `microscopy`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from itertools import product
from pathlib import Path
from threading import Lock
from typing import Any
from xml.etree import ElementTree

import numpy as np

from segshift._errors import InputError, naming_extra
from segshift._types import Array
from segshift.io._decoding import ReadOptions
from segshift.io._scenes import Microscope, Scene
from segshift.pixels._windows import Window

_MICRONS = 1e6  # in a metre
_CZI_BLOCK = 512, 512
_LIF_BANDS = "CΛλ"  # channels, and the wavelengths of excitation and of emission


def open_microscope(path: Path, format: str, reading: ReadOptions) -> Microscope:
    from segshift.io._zarr import zarr_scenes

    name, opener = {
        "CZI": ("pylibCZIrw.czi", _czi_scenes),
        "LIF": ("liffile", _lif_scenes),
        "ND2": ("nd2", _nd2_scenes),
        "OME-Zarr": ("zarr", zarr_scenes),
    }[format]
    library = library_for(format, name)
    return Microscope(lambda stack: list(opener(library, path, stack)), reading)


def library_for(format: str, name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"{format} needs {naming_extra('microscopy')}") from None


def _combinations(ranges: Mapping[str, Sequence[int]]) -> list[dict[str, int]]:
    return [dict(zip(ranges, one, strict=True)) for one in product(*ranges.values())]


def _with_colours(names: Sequence[str], are_rgb: Sequence[bool]) -> list[str]:
    """Return a name for each band, where some channels are those of a colour camera."""
    return [
        name and name + ending
        for name, is_rgb in zip(names, are_rgb, strict=True)
        for ending in (("_r", "_g", "_b") if is_rgb else ("",))
    ]


def _czi_scenes(czi: Any, path: Path, stack: ExitStack) -> Iterator[Scene]:
    """Yield the scenes, with their tiles stitched. Views, phases and the like are scenes too."""
    file = stack.enter_context(czi.open_czi(str(path)))
    ranges = {
        axis: range(*ends) for axis, ends in file.total_bounding_box.items() if axis not in "XYS"
    }
    times, depths, channels = (ranges.pop(axis, range(1)) for axis in "TZC")
    about = ElementTree.fromstring(file.raw_metadata or "<a/>")
    dimensions = "Metadata/Information/Image/Dimensions"
    sides = [
        _MICRONS
        * float(about.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value") or 0)
        for axis in "XYZ"
    ]
    interval = float(about.findtext(f"{dimensions}/T/Positions/Interval/Increment") or 0)
    stated = [one.get("Name", "") for one in about.findall(f"{dimensions}/Channels/Channel")]
    names = _with_colours(
        stated if len(stated) == len(channels) else [""] * len(channels),
        [file.pixel_types[one].startswith("Bgr") for one in channels],
    )

    def read(
        scene: int | None, box: Any, others: dict[str, int], t: int, z: int, window: Window
    ) -> Array:
        (top, left), (height, width) = window.corner, window.shape
        planes = (others | {"T": times[t], "Z": depths[z], "C": one} for one in channels)
        part = box.x + left, box.y + top, width, height
        return np.dstack([file.read(part, one, scene)[..., ::-1] for one in planes])

    boxes = file.scenes_bounding_rectangle_no_pyramid or {
        None: file.total_bounding_rectangle_no_pyramid
    }
    for (scene, box), others in product(boxes.items(), _combinations(ranges)):
        shape, reader = (box.h, box.w, len(names)), partial(read, scene, box, others)
        seconds = [interval * one for one in times]
        yield Scene(shape, reader, len(times), len(depths), sides, "um", seconds, names, _CZI_BLOCK)


def _lif_scenes(liffile: Any, path: Path, stack: ExitStack) -> Iterator[Scene]:
    """Yield each series, and each tile of a mosaic. The steps of a wavelength sweep are bands."""
    file, lock = stack.enter_context(liffile.LifFile(path)), Lock()

    def read(image: Any, bands: list[dict[str, int]], t: int, z: int, window: Window) -> Array:
        place = {axis: at for axis, at in (("T", t), ("Z", z)) if axis in image.sizes}
        with lock:
            if image.frames.frame_dims[:2] == ("Y", "X"):
                planes = [image.frame(**place, **one) for one in bands]
            else:  # it was scanned in another order, as line by line for all channels
                whole, left = image.asarray(), [one for one in image.dims if one in "YXS"]
                indices = (
                    tuple((place | one).get(n, slice(None)) for n in image.dims) for one in bands
                )
                planes = [
                    whole[one].transpose(np.argsort(["YXS".index(n) for n in left]))
                    for one in indices
                ]
        return np.dstack(planes)[window]

    for image in file.images:
        sizes, places = image.sizes, image.coords
        if image.is_flim or not {"X", "Y"} <= {*sizes}:
            continue
        bands = _combinations({axis: range(sizes[axis]) for axis in _LIF_BANDS if axis in sizes})
        rest = {
            axis: range(size) for axis, size in sizes.items() if axis not in "TZYXS" + _LIF_BANDS
        }
        sides = [
            _MICRONS * float(np.ptp(places[axis])) / (sizes[axis] - 1) if axis in places else None
            for axis in "XYZ"
        ]
        sweeps, names = [axis for axis in _LIF_BANDS if axis in sizes], []
        if len(sweeps) == 1 and sweeps != ["C"] and sweeps[0] in places:
            names = [f"{1e9 * one:g}nm" for one in places[sweeps[0]]]
        shape = sizes["Y"], sizes["X"], len(bands) * sizes.get("S", 1)
        for others in _combinations(rest):
            reader = partial(read, image, [one | others for one in bands])
            counts = sizes.get("T", 1), sizes.get("Z", 1)
            yield Scene(shape, reader, *counts, sides, "um", places.get("T"), names)


def _nd2_scenes(nd2: Any, path: Path, stack: ExitStack) -> Iterator[Scene]:
    file, lock = stack.enter_context(nd2.ND2File(path)), Lock()
    sizes = file.sizes
    height, width, channels, colours = (sizes.get(axis, 1) for axis in "YXCS")
    rest = {axis: range(size) for axis, size in sizes.items() if axis not in "TZCYXS"}
    frames = {
        tuple(one.get(axis, 0) for axis in ("T", "Z", *rest)): number
        for number, one in enumerate(file.loop_indices or [{}])
    }
    names, sides = list[str](), [None] * 3
    with suppress(AttributeError, LookupError, TypeError):  # old files have other metadata
        stated = file.metadata.channels
        names = _with_colours([one.channel.name for one in stated], [colours == 3] * len(stated))
        pairs = zip(file.voxel_size(), stated[0].volume.axesCalibrated, strict=True)
        sides = [side if is_known else None for side, is_known in pairs]

    def read(others: tuple[int, ...], t: int, z: int, window: Window) -> Array:
        with lock:
            frame = file.read_frame(frames[t, z, *others]).reshape(channels, height, width, colours)
            return np.concatenate([one[window][..., ::-1] for one in frame], axis=2)  # from BGR

    times, depth = sizes.get("T", 1), sizes.get("Z", 1)
    for others in product(*rest.values()):
        seconds = None
        with suppress(AttributeError, LookupError, TypeError):
            firsts = (file.frame_metadata(frames[t, 0, *others]) for t in range(times))
            seconds = [one.channels[0].time.relativeTimeMs / 1000 for one in firsts]
        shape, block = (height, width, channels * colours), (1, width)
        yield Scene(shape, partial(read, others), times, depth, sides, "um", seconds, names, block)
