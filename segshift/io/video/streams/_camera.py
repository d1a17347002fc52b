"""A camera of this computer. OpenCV knows them by number on every system, as FFmpeg does not."""

import time
from collections.abc import Generator
from fractions import Fraction
from itertools import count
from typing import Any

import cv2

from segshift._errors import InputError
from segshift._types import Array
from segshift.io.video._frames import Frame, Video
from segshift.io.video.streams._relay import Relay


class Camera(Video):
    is_stream = is_live = True

    def __init__(self, number: int, timeout: float) -> None:
        self.files = []
        logging: Any = getattr(cv2.utils, "logging", cv2)  # OpenCV 4.10 has the latter
        logging.setLogLevel(0)  # or each of its drivers would complain of a missing camera
        # Outside the timeout: Windows can take a minute, and macOS first asks the user.
        capture = cv2.VideoCapture(min(number, 99))  # from 100 on, the number names a driver
        if not capture.isOpened():
            capture.release()
            raise InputError("There is no such camera, or it is in use, or access is denied.")
        if (rate := capture.get(cv2.CAP_PROP_FPS)) >= 1:
            self.rate = Fraction(rate)
        self._relay = Relay(_captured(capture), True, timeout)

    def frames(self, start: int) -> Generator[Frame, None, None]:
        try:
            for moment, (number, bgr) in iter(self._relay.take, None):
                if number >= start:
                    yield Frame(number, moment, cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB))
        finally:
            self._relay.close()

    def stop(self) -> None:
        self._relay.stop()


def _captured(capture: cv2.VideoCapture) -> Generator[tuple[float, tuple[int, Array]], None, None]:
    try:
        start = None
        for number in count():
            is_read, bgr = capture.read()
            if not is_read:
                raise InputError("The camera gives no more frames.")
            now = time.monotonic()
            start = now if start is None else start
            yield now - start, (number, bgr)
    finally:
        capture.release()
