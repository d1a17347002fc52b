"""Windows on the screen, to pick boxes and points or play a video. They use Tk."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from operator import truediv
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import cv2

from segshift._errors import UsageError
from segshift._types import Array
from segshift.cli._console import command_line
from segshift.io._image_writer import write_picture
from segshift.jobs._files import check_outputs
from segshift.pictures._targets import draw_grid

if TYPE_CHECKING:
    import tkinter

_SCREEN_SHARE = 0.85

_Event: TypeAlias = "tkinter.Event[tkinter.Canvas]"
_SMALLEST_DRAG = 3  # screen pixels; anything less is a click
_DOT_RADIUS = 4
_COLOURS = {"bbox": "#30f030", "keep": "#30f030", "drop": "#f03030"}


class NoDisplayError(Exception):
    """No window can be opened. The message completes the words "because ..."."""


class FrameWindow:
    """A window that shows frames, shrunk to fit the screen if need be."""

    def __init__(self, title: str, width: int, height: int, hint: str) -> None:
        try:
            import tkinter
        except ImportError:
            raise NoDisplayError("this Python has no Tk (the python3-tk package)") from None
        try:
            self.root = tkinter.Tk(className="segshift")
        except tkinter.TclError:
            raise NoDisplayError("there is no display") from None
        self.root.title(title)
        self.root.resizable(False, False)
        fit = min(self.root.winfo_screenwidth() / width, self.root.winfo_screenheight() / height)
        zoom = min(1.0, _SCREEN_SHARE * fit)
        self.width, self.height = max(1, round(width * zoom)), max(1, round(height * zoom))
        self.canvas = tkinter.Canvas(
            self.root, width=self.width, height=self.height, highlightthickness=0
        )
        self.canvas.pack(anchor="nw")
        tkinter.Label(self.root, text=hint, wraplength=max(self.width, 200)).pack()
        self._photo = tkinter.PhotoImage(master=self.root)
        self.canvas.create_image(0, 0, anchor="nw", image=self._photo)

        self.dismissed = False
        self.root.protocol("WM_DELETE_WINDOW", self._dismiss)
        for key in "<Escape>", "q":
            self.root.bind(key, lambda _: self._dismiss())
        self.canvas.focus_force()

    def display(self, rgb: Array) -> None:
        fitted = cv2.resize(rgb, (self.width, self.height), interpolation=cv2.INTER_AREA)
        self._photo.configure(data=b"P6 %d %d 255 " % (self.width, self.height) + fitted.tobytes())

    def close(self) -> None:
        self.root.destroy()

    def _dismiss(self) -> None:
        self.dismissed = True


class Player(FrameWindow):
    def __init__(self, width: int, height: int) -> None:
        super().__init__("segshift: tracking", width, height, "Esc: stop")
        self._clock_offset: float | None = None

    def show(self, rgb: Array, moment: float) -> bool:
        """Show a frame at its moment in the video. False once the user has closed the window."""
        if self._clock_offset is None:
            self._clock_offset = time.monotonic() - moment
        time.sleep(min(max(self._clock_offset + moment - time.monotonic(), 0), 1))
        self.display(rgb)
        self.root.update()
        return not self.dismissed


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


def with_grid_instead(
    error: NoDisplayError, frame: Array, path: Path, inputs: Iterable[Path], command: Sequence[str]
) -> UsageError:
    """Write the frame with a grid over it, and give the error that says how to go on."""
    check_outputs([path], inputs)
    write_picture(path, draw_grid(frame))
    return UsageError(
        f"A box cannot be drawn, because {error}. Read its corner and size off the grid in "
        f"{path}, then run: {command_line([*command, '--bbox', 'X,Y,W,H'])}"
    )
