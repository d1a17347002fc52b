"""Small images as instruments make them, with their true parts."""

import numpy as np


def nuclei(noise=8, seed=0):
    """Nine discs near 300 counts on 100, and the map of them from 0."""
    ys, xs = np.mgrid[:192, :192]
    inside = np.hypot(ys % 64 - 32, xs % 64 - 32) < 14
    truth = inside * (1 + ys // 64 * 3 + xs // 64)
    counts = np.random.default_rng(seed).normal(100 + 200 * inside, noise)
    return counts.round().astype(np.uint16), truth


def with_hot_pixels(image, count=10, value=65535):
    hot = image.copy()
    hot[3 + 64 * (np.arange(count) % 3), 5 + 17 * np.arange(count)] = value
    return hot


def fields(values, noise, size=(128, 192)):
    """Two rows of equal fields with these values or rows of bands, and the map of them from 0."""
    ys, xs = np.indices(size)
    truth = ys * 2 // size[0] * (len(values) // 2) + xs * (len(values) // 2) // size[1]
    return np.random.default_rng(0).normal(np.array(values, float)[truth], noise), truth


def quadrants(colours=((200, 30, 30), (30, 200, 30), (30, 30, 200), (220, 220, 60))):
    return np.array(colours, np.uint8).reshape(2, 2, -1).repeat(32, 0).repeat(48, 1)


def drifting_cell(count=12, base=29500):
    """Frames of a textured cell, first in the box (12, 26, 17, 21), that moves 2 px in each."""
    rng, (ys, xs) = np.random.default_rng(0), np.mgrid[:72, :96]
    frames = []
    for number in range(count):
        radius = np.hypot((xs - 20 - 2 * number) / 8.5, (ys - 36) / 10.5)
        frames.append(rng.normal(base + (radius < 1) * (150 - 50 * radius), 4))
    return np.array(frames).round().astype(np.uint16)


def agreement(labels, truth):
    """The share of pixels whose segment's commonest true part is their own."""
    table = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(table, (labels, truth), 1)
    return table.max(axis=1).sum() / labels.size


def positions_xml(files):
    """Micro-Manager's OME-XML for a position in each of these files, with three times 5 s apart."""
    images = []
    for place, file in enumerate(files):
        uuid = f'<UUID FileName="{file}">urn:uuid:{files.index(file)}</UUID>'
        turn, count = files[:place].count(file), files.count(file)
        planes = (
            f'<TiffData FirstT="{t}" IFD="{t * count + turn}" PlaneCount="1">{uuid}</TiffData>'
            for t in range(3)
        )
        images.append(
            '<Image><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="10" SizeY="8" SizeZ="1" '
            f'SizeC="1" SizeT="3" TimeIncrement="5" PhysicalSizeX="0.5">{"".join(planes)}'
            "</Pixels></Image>"
        )
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{schema}">{"".join(images)}</OME>'
