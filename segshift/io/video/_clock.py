"""Times that always rise, from time stamps that may be missing, shuffled or started anew."""

from fractions import Fraction

from segshift.io.video._frames import LONGEST_GAP


class Clock:
    """Gives the seconds since the first frame, for one pass through a video."""

    def __init__(self, rate: Fraction, may_jump: bool) -> None:
        """In a format that `may_jump`, a long gap is where two recordings were joined."""
        self._rate, self._may_jump = rate, may_jump
        self._origin: float | None = None  # the stamp that stands for time 0
        self._frames, self._last, self._was_tie = 0, 0.0, False

    def next_time(self, stamp: float | None) -> float:
        interval = float(1 / self._rate)
        if self._origin is None:
            time = float(self._frames / self._rate)
            self._origin = None if stamp is None else stamp - time
        else:
            time = self._last + interval if stamp is None else stamp - self._origin
            step = time - self._last
            # One stamp that is used twice must not move all the later ones.
            self._was_tie = -interval / 2 < step <= 0 and not self._was_tie
            if self._was_tie:
                time = self._last + interval / 10
            elif step <= 0 or (self._may_jump and step > LONGEST_GAP * max(1, interval)):
                self._origin += step - interval
                time = self._last + interval
        self._frames, self._last = self._frames + 1, time
        return time
