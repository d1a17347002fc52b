"""The values that the algorithms see in place of the stored ones, which results still report."""

from typing import NamedTuple

import numpy as np

from segshift._types import Array, Mask
from segshift.pixels._ranges import Range, Survey, survey, useful_range
from segshift.pixels._statistics import Fits, Ladder, choose_ladder, fitting_ladders
from segshift.segmentation._options import SegmentOptions


class Conditioning(NamedTuple):
    """Steps that treat every part of an image alike. Each may be left out."""

    ladder: Ladder | None = None  # recovers the picture of which the image is a wider copy
    useful: Range | None = None  # draws far values in
    standard: tuple[Array, Array] | None = None  # each band's mean and standard deviation

    @classmethod
    def of(cls, options: SegmentOptions, fits: Fits, surveyed: Survey) -> "Conditioning":
        if options.standardize:
            return cls._standardizing(surveyed)
        if options.units == "range":
            return cls()
        if (ladder := choose_ladder(fits)) is not None:
            ends = (np.rint(end / ladder.step) for end in (surveyed.lowest, surveyed.highest))
            surveyed = Survey(surveyed.places, ladder.climb(surveyed.values), *ends)
        if surveyed.values.itemsize == 1:  # within 256 levels, no value is far
            return cls(ladder)
        useful = useful_range(surveyed)
        return cls(ladder, useful if useful.leaves_out_any_of(surveyed) else None)

    @classmethod
    def _standardizing(cls, surveyed: Survey) -> "Conditioning":
        useful = useful_range(surveyed, band_by_band=True)
        values = np.clip(surveyed.values, *useful) if len(surveyed.values) else np.array(useful)
        # A band that is flat where it was looked at goes by its range.
        deviations = np.where(
            np.ptp(values, axis=0) > 0, values.std(axis=0), np.ptp(useful, axis=0)
        )
        return cls(None, useful, (values.mean(axis=0), np.where(deviations > 0, deviations, 1)))

    @property
    def changes_values(self) -> bool:
        return any(step is not None for step in self)

    def apply(self, pixels: Array) -> Array:
        """The pixels themselves, if there is nothing to do."""
        if self.ladder is not None:
            pixels = self.ladder.climb(pixels)
        if self.useful is not None:
            pixels = self.useful.draw_in(pixels)
        if self.standard is not None:
            means, deviations = self.standard
            pixels = np.subtract(pixels, means, out=np.empty(pixels.shape, np.float32))
            pixels /= deviations
        return pixels


def conditioned(options: SegmentOptions, pixels: Array, usable: Mask | None) -> Array:
    """For an image in memory. There must be a usable pixel."""
    if pixels.itemsize == 1 and not options.standardize:
        return pixels
    surveyed = survey(pixels, usable)
    assert surveyed is not None
    return Conditioning.of(options, fitting_ladders(pixels, usable), surveyed).apply(pixels)
