"""A window that shows frames, and one that plays them."""

import time

import cv2

from segshift._types import Array

_SCREEN_SHARE = 0.85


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
