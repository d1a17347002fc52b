"""Carrying a source's sound into a new video. It is encoded anew, so that it is cut exactly."""

from fractions import Fraction

import av
import numpy as np
from av.container import OutputContainer

from segshift._types import Array
from segshift.io.video._frames import LONGEST_GAP, Sound

_RATE, _OTHER_RATE = 48_000, 44_100  # Opus lacks the second
_DRIFT = 0.015  # seconds by which a piece may miss its time before it is moved
_RESTART = 0.5  # seconds; a piece that comes this much too early is on a new clock


class Soundtrack:
    """The sound from the source's time `start` on. Gaps in it become silence."""

    def __init__(self, file: OutputContainer, encoder: str, sound: Sound, start: float) -> None:
        self._file, self._source, self._origin = file, sound.next_piece, sound.origin + start
        self._rate = _OTHER_RATE if sound.rate == _OTHER_RATE and encoder != "libopus" else _RATE
        self._channels = min(sound.channels, 2)
        self._layout = "mono" if self._channels == 1 else "stereo"
        stream = file.add_stream(encoder, self._rate, layout=self._layout)
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate, self._stream = 80_000 * self._channels, stream
        self._converter: tuple[object, av.AudioResampler] | None = None
        self._pending: Array = np.empty((self._channels, 0), np.float32)
        self._written = self._gap = 0  # samples; the gap lies before those that are pending
        self._has_begun, self._longest_gap = False, LONGEST_GAP if sound.may_jump else np.inf
        self._last_time = -np.inf

    def play_until(self, time: float) -> None:
        """As far as it has arrived."""
        while (room := round(time * self._rate) - self._written) > 0:
            if self._gap:
                self._gap -= (length := min(self._gap, room, self._rate))
                self._write(np.zeros((self._channels, length), np.float32))
            elif self._pending.size:
                self._write(self._pending[:, :room])
                self._pending = self._pending[:, room:]
            elif (piece := self._source()) is not None:
                self._line_up(piece)
            else:
                return

    def finish(self, time: float) -> None:
        self.play_until(time)
        if not self._written:  # players refuse an empty track
            self._gap = self._rate // 10
            self.play_until(time)
        self._file.mux(self._stream.encode(None))

    def _line_up(self, piece: av.AudioFrame) -> None:
        late = 0
        if piece.time is not None:
            step = piece.time - self._last_time
            if np.isfinite(step) and not -_RESTART < step <= self._longest_gap:
                self._origin += step - piece.samples / piece.sample_rate
            self._last_time = piece.time
            late = round((piece.time - self._origin) * self._rate) - self._written
        if self._has_begun and abs(late) < _DRIFT * self._rate:
            late = 0
        self._gap, self._pending = max(late, 0), self._converted(piece)[:, max(-late, 0) :]
        self._has_begun |= self._pending.size > 0

    def _converted(self, piece: av.AudioFrame) -> Array:
        kind = piece.format.name, piece.layout.name, piece.sample_rate  # a broadcast's can change
        if self._converter is None or self._converter[0] != kind:
            self._converter = kind, av.AudioResampler("fltp", self._layout, self._rate)
        parts = [one.to_ndarray() for one in self._converter[1].resample(piece)]
        return np.hstack([self._pending[:, :0], *parts])

    def _write(self, samples: Array) -> None:
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples), "fltp", self._layout)
        frame.sample_rate, frame.time_base = self._rate, Fraction(1, self._rate)
        frame.pts = self._written
        self._written += samples.shape[1]
        self._file.mux(self._stream.encode(frame))
