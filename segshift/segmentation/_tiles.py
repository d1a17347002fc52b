"""Work on an image in tiles, after a first pass for what only the whole of it can tell."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple, Protocol, TypeVar, cast

from segshift._runtime._parallel import Each, Threads, spans, thread_count
from segshift._types import Array, Corner, Mask
from segshift.pixels._image import as_channels, has_opaque_alpha, unmasked, usable_pixels
from segshift.pixels._ranges import PixelSample, join_samples, sample_pixels
from segshift.pixels._statistics import (
    ColourMoments,
    Convert,
    Fits,
    Statistics,
    colour_moments,
    common_fits,
    fitting_quantisations,
    pool_moments,
)
from segshift.pixels._windows import Window
from segshift.segmentation._features import Conditioning
from segshift.segmentation._options import SegmentOptions

_Total = TypeVar("_Total")
_ADDED_AT_ONCE = 8
_READ_AT_ONCE = 2**25  # pixels


class Tile(NamedTuple):
    pixels: Array  # (height, width, channels), in a type that the kernels take
    usable: Mask | None
    corner: Corner

    @classmethod
    def of(cls, image: Array, mask: Array | None, corner: Corner) -> "Tile":
        pixels = as_channels(image)
        return cls(pixels, usable_pixels(pixels, unmasked(image, mask)), corner)

    @property
    def window(self) -> Window:
        pairs = zip(self.corner, self.pixels.shape, strict=False)
        return Window(*(slice(start, start + length) for start, length in pairs))

    def part(self, window: Window) -> "Tile":
        """Return the part in `window`, which counts from the image's corner, not the tile's."""
        inside = window.inside(self.window)
        usable = None if self.usable is None else self.usable[inside]
        return Tile(self.pixels[inside], usable, window.corner)


class Tiles(Protocol):
    """Tiles make up an image that can be gone through several times, perhaps on other machines."""

    @property
    def size(self) -> tuple[int, int]:
        """Return the image's height and width."""

    def total(
        self,
        description: str,
        work: Callable[[Tile], _Total],
        add: Callable[[Sequence[_Total]], _Total],
    ) -> _Total:
        """Return `work` of each tile, reduced by `add` in any grouping. Both must be picklable."""


class Windows(NamedTuple):
    """Windows are `Tiles` that can also be read in any other window."""

    size: tuple[int, int]
    windows: list[Window]
    read: Callable[[Window], Tile]
    each: Each
    is_stored: bool = True  # in a file, so that memory is scarce
    is_in_strips: bool = False  # so that reading a part of a row takes as long as all of it

    @classmethod
    def in_memory(cls, image: Tile) -> "Windows":
        return cls(
            image.window.shape,
            [image.window],
            image.part,
            Each(Threads(thread_count())),
            is_stored=False,
        )

    def total(
        self,
        description: str,
        work: Callable[[Tile], _Total],
        add: Callable[[Sequence[_Total]], _Total],
    ) -> _Total:
        parts: list[_Total] = []
        for part in self.each(description, partial(_on_window, self.read, work), self.windows):
            parts = [add(parts), part] if len(parts) == _ADDED_AT_ONCE else [*parts, part]
        return add(parts)

    def map(
        self,
        description: str,
        work: Callable[[Tile, Window], _Total],
        groups: Sequence[Sequence[Window]],
        margin: int,
    ) -> list[_Total]:
        """Return `work` of each block, seen with a margin. Each group of them is read at once."""
        task = partial(_on_blocks, self.read, work, margin, self.size)
        return [result for results in self.each(description, task, groups) for result in results]

    def grouped(self, grid: Sequence[Window]) -> list[list[Window]]:
        """Group blocks that come row by row into those that are best read at once."""
        if not self.is_in_strips:
            return [[block] for block in grid]
        step = max(_READ_AT_ONCE // (grid[0].shape[0] * grid[0].shape[1]), 1)
        rows = (list(row) for _, row in groupby(grid, lambda block: block.rows))
        return [row[span] for row in rows for span in spans(len(row), step)]


def _on_window(
    read: Callable[[Window], Tile], work: Callable[[Tile], _Total], window: Window
) -> _Total:
    return work(read(window))


def _on_blocks(
    read: Callable[[Window], Tile],
    work: Callable[[Tile, Window], _Total],
    margin: int,
    size: tuple[int, int],
    blocks: Sequence[Window],
) -> list[_Total]:
    ends = zip(blocks[0], blocks[-1], strict=True)
    tile = read(Window(*(slice(a.start, b.stop) for a, b in ends)).around(margin, size))
    return [work(tile.part(block.around(margin, size)), block) for block in blocks]


class Values(NamedTuple):
    """Values say which channels of a tile are used, and how they are conditioned."""

    channels: int | None = None  # None for all
    conditioning: Conditioning = Conditioning()

    def stored(self, tile: Tile) -> Array:
        return tile.pixels[..., : self.channels]

    def levels(self, tile: Tile) -> Array:
        return self.conditioning.apply(self.stored(tile))


class FirstPass(NamedTuple):
    """A first pass measures the stored values. An all-masked image has no sample or moments."""

    sample: PixelSample | None
    moments: ColourMoments | None
    fits: Fits
    has_opaque_alpha: bool
    channels: int

    @classmethod
    def at(cls, tiles: Tiles) -> "FirstPass":
        first_pass = tiles.total("Measuring", partial(_look, Values(), tiles.size), _add_looks)
        if first_pass.has_opaque_alpha:
            return tiles.total("Measuring", partial(_look, Values(3), tiles.size), _add_looks)
        return first_pass

    @property
    def is_empty(self) -> bool:
        return self.sample is None

    def values(self, options: SegmentOptions) -> Values:
        return Values(
            self.channels, Conditioning.of(options, self.fits, cast(PixelSample, self.sample))
        )

    def statistics(self, tiles: Tiles, values: Values, convert: Convert) -> Statistics:
        """Return the statistics of the converted levels, which may take another pass."""
        moments = self.moments
        if values.conditioning.changes_values or convert is not None:
            moments = tiles.total("Measuring", partial(_moments, values, convert), pool_moments)
        return cast(ColourMoments, moments).statistics()


def _look(values: Values, size: tuple[int, int], tile: Tile) -> FirstPass:
    pixels = values.stored(tile)
    sample = sample_pixels(pixels, tile.usable, tile.corner, size)
    moments = colour_moments(pixels, tile.usable)
    fits = {} if moments is None else fitting_quantisations(pixels, tile.usable)
    return FirstPass(sample, moments, fits, has_opaque_alpha(pixels), pixels.shape[2])


def _add_looks(parts: Sequence[FirstPass]) -> FirstPass:
    return parts[0]._replace(
        sample=join_samples([part.sample for part in parts]),
        moments=pool_moments([part.moments for part in parts]),
        fits=common_fits([part.fits for part in parts if part.moments is not None] or [{}]),
        has_opaque_alpha=all(part.has_opaque_alpha for part in parts),
    )


def _moments(values: Values, convert: Convert, tile: Tile) -> ColourMoments | None:
    return colour_moments(values.levels(tile), tile.usable, convert)
