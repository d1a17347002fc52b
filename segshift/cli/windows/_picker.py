"""A window in which the user drags boxes and clicks points."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from operator import truediv
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from segshift._types import Array
from segshift.cli.windows._window import FrameWindow

if TYPE_CHECKING:
    import tkinter

_Event: TypeAlias = "tkinter.Event[tkinter.Canvas]"
_SMALLEST_DRAG = 3  # screen pixels; anything less is a click
_DOT_RADIUS = 4
_COLOURS = {"bbox": "#30f030", "keep": "#30f030", "drop": "#f03030"}


class Mark(NamedTuple):
    option: str  # bbox, keep or drop
    numbers: Sequence[float]  # in the frame's pixels

    def as_words(self) -> list[str]:
        return [f"--{self.option}", ",".join(f"{one:.12g}" for one in self.numbers)]


# What to show for some marks, at this width and height.
Preview = Callable[[Sequence[Mark], tuple[int, int]], Array]


def pick(
    frame: Array, title: str, hint: str, preview: Preview | None = None, given: Sequence[Mark] = ()
) -> list[Mark]:
    """The user's marks; none if they cancel. Without a `preview`, only boxes can be made."""
    with closing(_Picker(frame, title, hint, preview, given)) as picker:
        while not (picker.accepted or picker.dismissed):  # unlike mainloop, this lets Ctrl-C in
            picker.root.update()
            picker.refresh()
            time.sleep(0.01)
        return picker.marks if picker.accepted else []


class _Picker(FrameWindow):
    def __init__(
        self, frame: Array, title: str, hint: str, preview: Preview | None, given: Sequence[Mark]
    ) -> None:
        height, width = frame.shape[:2]
        super().__init__(title, width, height, hint)
        self.display(frame)
        self.accepted, self.marks = False, list(given)
        self._shown: list[Mark] = []
        self._preview, self._scales = preview, (width / self.width, height / self.height)
        self._anchor: tuple[int, int] | None = None
        self.canvas.configure(cursor="crosshair")
        self.canvas.bind("<ButtonPress-1>", self._begin)
        self.canvas.bind("<B1-Motion>", self._stretch)
        self.canvas.bind("<ButtonRelease-1>", self._finish)
        for button in "<Button-2>", "<Button-3>":  # macOS numbers the right one 2
            self.canvas.bind(button, lambda event: self._click("drop", event.x, event.y))
        for key in "<BackSpace>", "<Control-z>", "u":
            self.root.bind(key, lambda _: self._undo())
        for key in "<Return>", "<KP_Enter>", "<space>":
            self.root.bind(key, lambda _: self._accept())

    def refresh(self) -> None:
        """Apart from the events, so that a quick hand does not queue up previews."""
        if self._shown == self.marks:
            return
        self._shown = list(self.marks)
        self.canvas.delete("mark")
        for mark in self.marks:
            self._draw(mark)
        if self._preview:
            self.root.update_idletasks()
            self.display(self._preview(self.marks, (self.width, self.height)))

    def _draw(self, mark: Mark) -> None:
        x, y, *size = map(truediv, mark.numbers, self._scales * 2)
        colour = _COLOURS[mark.option]
        if size:
            corners = x, y, x + size[0], y + size[1]
            self.canvas.create_rectangle(*corners, outline=colour, width=2, tags="mark")
        else:
            corners = x - _DOT_RADIUS, y - _DOT_RADIUS, x + _DOT_RADIUS, y + _DOT_RADIUS
            self.canvas.create_oval(*corners, fill=colour, outline="white", width=2, tags="mark")

    def _begin(self, event: _Event) -> None:
        self._anchor = x, y = event.x, event.y
        self.canvas.create_rectangle(x, y, x, y, outline=_COLOURS["bbox"], width=2, tags="drag")

    def _stretch(self, event: _Event) -> None:
        if self._anchor:
            x, y = min(max(event.x, 0), self.width), min(max(event.y, 0), self.height)
            self.canvas.coords("drag", *self._anchor, x, y)

    def _finish(self, event: _Event) -> None:
        if (anchor := self._anchor) is None:
            return
        self._stretch(event)
        corners = self.canvas.coords("drag")
        self._end_drag()
        sides = corners[2] - corners[0], corners[3] - corners[1]
        if min(sides) >= _SMALLEST_DRAG:
            scaled = zip(corners, self._scales * 2, strict=True)
            left, top, right, bottom = (round(value * scale) for value, scale in scaled)
            self.marks.append(Mark("bbox", (left, top, right - left, bottom - top)))
        elif max(sides) < 3 * _SMALLEST_DRAG:  # the hand slipped
            self._click("keep", *anchor)

    def _click(self, option: str, x: int, y: int) -> None:
        if self._preview and 0 <= x < self.width and 0 <= y < self.height:
            point = int((x + 0.5) * self._scales[0]), int((y + 0.5) * self._scales[1])
            self.marks = [*(one for one in self.marks if one.numbers != point), Mark(option, point)]

    def _end_drag(self) -> None:
        self._anchor = None
        self.canvas.delete("drag")

    def _undo(self) -> None:
        if self._anchor:
            self._end_drag()
        elif self.marks:
            self.marks.pop()

    def _accept(self) -> None:
        self.accepted = bool(self.marks) and self._anchor is None
