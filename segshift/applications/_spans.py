"""Tidying the stretches of a video that each key frame stands for."""

from itertools import groupby
from typing import NamedTuple

BLANK = -1  # the key of black frames
_FLASH = 3  # frames; a scene lasts longer
_TRANSITION = 12  # frames; a longer series of flashes is a slide show


class Span(NamedTuple):
    key: int
    start: int
    end: int  # the frame after its last


def scene_spans(runs: list[Span]) -> list[Span]:
    """Blank frames, flashes and the steps of a fade join the next scene, or else the last."""
    spans = _joined(runs)
    scenes = {span.key for span in spans if span.end - span.start > _FLASH} - {BLANK}
    brief = (
        series
        for is_scene, series in groupby(spans, lambda span: span.key in scenes)
        if not is_scene
    )
    for flashes in [[span for span in series if span.key != BLANK] for series in brief]:
        if sum(span.end - span.start for span in flashes) > _TRANSITION:
            scenes.update(span.key for span in flashes)
    scenes = scenes or {span.key for span in spans} - {BLANK}
    if not scenes:
        return [Span(0, 0, spans[-1].end)]
    kept = [span for span in spans if span.key in scenes]
    starts, ends = [0, *(span.end for span in kept[:-1])], [span.end for span in kept]
    ends[-1] = spans[-1].end
    return _joined(list(map(Span, (span.key for span in kept), starts, ends)))


def _joined(spans: list[Span]) -> list[Span]:
    joined = []
    for key, group in groupby(spans, lambda span: span.key):
        series = list(group)
        joined.append(Span(key, series[0].start, series[-1].end))
    return joined
