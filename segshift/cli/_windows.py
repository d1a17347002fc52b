"""Open Tk windows in which the user picks boxes and points, or watches a video."""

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

_Event: TypeAlias = "tkinter.Event[tkinter.Canvas]"

_SCREEN_SHARE = 0.85
_SMALLEST_DRAG = 3  # screen pixels; anything less is a click
_DOT_RADIUS = 4
_COLOURS = {"bbox": "#30f030", "keep": "#30f030", "drop": "#f03030"}


class NoDisplayError(Exception):
    """No window can be opened. The message completes the words "because ..."."""


class _FrameWindow:
    """A frame window shows frames, shrunk to fit the screen if need be."""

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


class Player(_FrameWindow):
    def __init__(self, width: int, height: int) -> None:
        super().__init__("segshift: tracking", width, height, "Esc: stop")
        self._clock_offset: float | None = None

    def show(self, rgb: Array, timestamp: float) -> bool:
        """Show a frame at its time in seconds. Return False once the window has been closed."""
        if self._clock_offset is None:
            self._clock_offset = time.monotonic() - timestamp
        time.sleep(min(max(self._clock_offset + timestamp - time.monotonic(), 0), 1))
        self.display(rgb)
        self.root.update()
        return not self.dismissed


class Prompt(NamedTuple):
    option: str  # bbox, keep or drop
    numbers: Sequence[float]  # in the frame's pixels

    def as_words(self) -> list[str]:
        return [f"--{self.option}", ",".join(f"{one:.12g}" for one in self.numbers)]


# What to show for some prompts, at this width and height.
Preview = Callable[[Sequence[Prompt], tuple[int, int]], Array]


def pick(
    frame: Array,
    title: str,
    hint: str,
    preview: Preview | None = None,
    given: Sequence[Prompt] = (),
) -> list[Prompt]:
    """Return the user's prompts, or none if they cancel. Points need a `preview`."""
    with closing(_Picker(frame, title, hint, preview, given)) as picker:
        while not (picker.accepted or picker.dismissed):  # unlike mainloop, this lets Ctrl-C in
            picker.root.update()
            picker.refresh()
            time.sleep(0.01)
        return picker.prompts if picker.accepted else []


class _Picker(_FrameWindow):
    def __init__(
        self, frame: Array, title: str, hint: str, preview: Preview | None, given: Sequence[Prompt]
    ) -> None:
        height, width = frame.shape[:2]
        super().__init__(title, width, height, hint)
        self.display(frame)
        self.accepted, self.prompts = False, list(given)
        self._shown: list[Prompt] = []
        self._preview, self._scales = preview, (width / self.width, height / self.height)
        self._drag_start: tuple[int, int] | None = None
        self.canvas.configure(cursor="crosshair")
        self.canvas.bind("<ButtonPress-1>", self._on_press)
        self.canvas.bind("<B1-Motion>", self._on_drag)
        self.canvas.bind("<ButtonRelease-1>", self._on_release)
        for button in "<Button-2>", "<Button-3>":  # macOS numbers the right one 2
            self.canvas.bind(button, lambda event: self._click("drop", event.x, event.y))
        for key in "<BackSpace>", "<Control-z>", "u":
            self.root.bind(key, lambda _: self._undo())
        for key in "<Return>", "<KP_Enter>", "<space>":
            self.root.bind(key, lambda _: self._accept())

    def refresh(self) -> None:
        """Redraw if the prompts changed. Events do not, or a quick hand would queue up previews."""
        if self._shown == self.prompts:
            return
        self._shown = list(self.prompts)
        self.canvas.delete("prompt")
        for prompt in self.prompts:
            self._draw(prompt)
        if self._preview:
            self.root.update_idletasks()
            self.display(self._preview(self.prompts, (self.width, self.height)))

    def _draw(self, prompt: Prompt) -> None:
        x, y, *size = map(truediv, prompt.numbers, self._scales * 2)
        colour = _COLOURS[prompt.option]
        if size:
            corners = x, y, x + size[0], y + size[1]
            self.canvas.create_rectangle(*corners, outline=colour, width=2, tags="prompt")
        else:
            corners = x - _DOT_RADIUS, y - _DOT_RADIUS, x + _DOT_RADIUS, y + _DOT_RADIUS
            self.canvas.create_oval(*corners, fill=colour, outline="white", width=2, tags="prompt")

    def _on_press(self, event: _Event) -> None:
        self._drag_start = x, y = event.x, event.y
        self.canvas.create_rectangle(x, y, x, y, outline=_COLOURS["bbox"], width=2, tags="drag")

    def _on_drag(self, event: _Event) -> None:
        if self._drag_start:
            x, y = min(max(event.x, 0), self.width), min(max(event.y, 0), self.height)
            self.canvas.coords("drag", *self._drag_start, x, y)

    def _on_release(self, event: _Event) -> None:
        if (start := self._drag_start) is None:
            return
        self._on_drag(event)
        corners = self.canvas.coords("drag")
        self._end_drag()
        sides = corners[2] - corners[0], corners[3] - corners[1]
        if min(sides) >= _SMALLEST_DRAG:
            scaled = zip(corners, self._scales * 2, strict=True)
            left, top, right, bottom = (round(value * scale) for value, scale in scaled)
            self.prompts.append(Prompt("bbox", (left, top, right - left, bottom - top)))
        elif max(sides) < 3 * _SMALLEST_DRAG:  # the hand slipped
            self._click("keep", *start)

    def _click(self, option: str, x: int, y: int) -> None:
        if self._preview and 0 <= x < self.width and 0 <= y < self.height:
            point = int((x + 0.5) * self._scales[0]), int((y + 0.5) * self._scales[1])
            self.prompts = [
                *(one for one in self.prompts if one.numbers != point),
                Prompt(option, point),
            ]

    def _end_drag(self) -> None:
        self._drag_start = None
        self.canvas.delete("drag")

    def _undo(self) -> None:
        if self._drag_start:
            self._end_drag()
        elif self.prompts:
            self.prompts.pop()

    def _accept(self) -> None:
        self.accepted = bool(self.prompts) and self._drag_start is None


def with_grid_instead(
    error: NoDisplayError, frame: Array, path: Path, inputs: Iterable[Path], command: Sequence[str]
) -> UsageError:
    """Write the frame with a grid over it, and return the error that says how to go on."""
    check_outputs([path], inputs)
    write_picture(path, draw_grid(frame))
    return UsageError(
        f"A box cannot be drawn, because {error}. Read its corner and size off the grid in "
        f"{path}, then run: {command_line([*command, '--bbox', 'X,Y,W,H'])}"
    )
