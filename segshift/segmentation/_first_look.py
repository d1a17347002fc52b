"""The first pass over an image in tiles: what only the whole of it can tell."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

from segshift._types import Array
from segshift.pixels._image import has_opaque_alpha
from segshift.pixels._ranges import Survey, join_surveys, survey
from segshift.pixels._statistics import (
    Convert,
    Fits,
    Moments,
    Statistics,
    colour_moments,
    common_fits,
    fitting_ladders,
    pool,
)
from segshift.segmentation._conditioning import Conditioning
from segshift.segmentation._options import SegmentOptions
from segshift.segmentation._tiles import Tile, Tiles


class Values(NamedTuple):
    """What is used of a tile."""

    channels: int | None = None  # None for all
    conditioning: Conditioning = Conditioning()

    def stored(self, tile: Tile) -> Array:
        return tile.pixels[..., : self.channels]

    def levels(self, tile: Tile) -> Array:
        return self.conditioning.apply(self.stored(tile))


class FirstLook(NamedTuple):
    """Of the stored values. There are neither survey nor moments if every pixel is ignored."""

    survey: Survey | None
    moments: Moments | None
    fits: Fits
    has_opaque_alpha: bool
    channels: int

    @classmethod
    def at(cls, tiles: Tiles) -> "FirstLook":
        look = tiles.total("Measuring", partial(_look, Values(), tiles.size), _add_looks)
        if look.has_opaque_alpha:
            return tiles.total("Measuring", partial(_look, Values(3), tiles.size), _add_looks)
        return look

    def values(self, options: SegmentOptions) -> Values:
        return Values(self.channels, Conditioning.of(options, self.fits, cast(Survey, self.survey)))

    def statistics(self, tiles: Tiles, values: Values, convert: Convert) -> Statistics:
        """Of the converted levels, which may take another pass."""
        moments = self.moments
        if values.conditioning.changes_values or convert is not None:
            moments = tiles.total("Measuring", partial(_moments, values, convert), pool)
        return cast(Moments, moments).statistics()


def _look(values: Values, size: tuple[int, int], tile: Tile) -> FirstLook:
    pixels = values.stored(tile)
    surveyed = survey(pixels, tile.usable, tile.corner, size)
    moments = colour_moments(pixels, tile.usable)
    fits = {} if moments is None else fitting_ladders(pixels, tile.usable)
    return FirstLook(surveyed, moments, fits, has_opaque_alpha(pixels), pixels.shape[2])


def _add_looks(parts: Sequence[FirstLook]) -> FirstLook:
    return parts[0]._replace(
        survey=join_surveys([part.survey for part in parts]),
        moments=pool([part.moments for part in parts]),
        fits=common_fits([part.fits for part in parts if part.moments is not None] or [{}]),
        has_opaque_alpha=all(part.has_opaque_alpha for part in parts),
    )


def _moments(values: Values, convert: Convert, tile: Tile) -> Moments | None:
    return colour_moments(values.levels(tile), tile.usable, convert)
