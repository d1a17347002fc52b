"""The XML of an OME-TIFF, as far as it concerns the file that holds it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

_MOST_PLANES = 1_000_000  # tifffile lists all that are declared, whether or not they exist


class Ome(NamedTuple):
    xml: str  # with only this file's planes, and with each image named by its number from 0
    pixels: list[Element]  # of each image
    has_other_files: bool


def own_part(xml: str, file_name: str, directories: int) -> Ome | None:
    """Return what a data set's XML says of one of its files, or None if it cannot be parsed."""
    try:
        root = ElementTree.fromstring(xml)
    except (ElementTree.ParseError, ValueError, LookupError):
        return None
    images = [
        (image, pixels) for image in named(root, "Image") for pixels in named(image, "Pixels")
    ]
    runs = [run for _, pixels in images for run in named(pixels, "TiffData")]
    own = _own_uuid(root, [uuid for run in runs for uuid in named(run, "UUID")], file_name)
    foreign = {run for run in runs if any(uuid.text != own for uuid in named(run, "UUID"))}
    room = directories + _MOST_PLANES
    for number, (image, pixels) in enumerate(images):
        image.set("Name", str(number))
        pixels[:] = [child for child in pixels if child not in foreign]
        declared = _declared_planes(pixels, directories)
        if declared > room:
            image.remove(pixels)
        elif list(named(pixels, "TiffData")):
            room -= int(declared)
    for run in runs:
        run[:] = []
    text = ElementTree.tostring(root, encoding="unicode")
    return Ome(text, [pixels for _, pixels in images], bool(foreign))


def named(parent: Element, name: str) -> Iterator[Element]:
    """Yield the children with this name, in whichever version of the schema."""
    return (child for child in parent if child.tag.rpartition("}")[2] == name)


def _own_uuid(root: Element, uuids: list[Element], file_name: str) -> str | None:
    """Micro-Manager does not say which of the files this is, and users rename them."""
    names = {uuid.text: uuid.get("FileName", "").casefold() for uuid in uuids}
    if root.get("UUID") in names:
        return root.get("UUID")
    if len(names) == 1:
        return next(iter(names))
    return next((text for text, name in names.items() if name == file_name.casefold()), None)


def _declared_planes(pixels: Element, directories: int) -> float:
    """Return infinity if the numbers make no sense."""
    with suppress(KeyError, ValueError):
        sizes = [int(pixels.attrib[f"Size{axis}"]) for axis in "ZCT"]
        runs = named(pixels, "TiffData")
        lengths = [int(run.get("PlaneCount", run.get("NumPlanes", 0))) for run in runs]
        if min(sizes) > 0 and max(lengths, default=0) <= directories + _MOST_PLANES:
            return math.prod(sizes)
    return math.inf
