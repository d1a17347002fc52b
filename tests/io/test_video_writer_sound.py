"""The annotated video's sound. The source beeps at known times."""

import sys
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import servers

BEEPS = 0.5, 1.4, 2.3


def write_source(path, codec, rate, layout, lag):
    """Three seconds, whose sound begins `lag` seconds after its picture."""
    with av.open(path, "w") as file:
        video = file.add_stream("libx264", servers.RATE, width=160, height=120)
        audio = file.add_stream(codec, rate, layout=layout)
        for number in range(75):
            file.mux(video.encode(av.VideoFrame.from_ndarray(servers.picture(number))))
            if number / servers.RATE >= lag:
                samples = np.arange(rate // servers.RATE) + number * rate // servers.RATE
                is_on = (abs(samples[:, None] / rate - BEEPS - 0.05) < 0.05).any(axis=1)
                wave = np.float32(0.8 * is_on * np.sin(samples * 5000 / rate))
                piece = av.AudioFrame.from_ndarray(
                    np.tile(wave, (audio.channels, 1)), "fltp", layout
                )
                piece.sample_rate, piece.time_base, piece.pts = rate, Fraction(1, rate), samples[0]
                file.mux(audio.encode(piece))
        file.mux([*video.encode(None), *audio.encode(None)])


def heard(path):
    """When each beep begins and when the sound ends, from the first frame."""
    with av.open(path) as file:
        origin = next(file.decode(video=0)).time
    with av.open(path) as file:
        pieces = list(file.decode(audio=0))
    mono = av.AudioResampler("fltp", "mono")
    wave = np.hstack([one.to_ndarray()[0] for piece in pieces for one in mono.resample(piece)])
    times = np.arange(len(wave)) / pieces[0].sample_rate + pieces[0].time - origin
    loud = times[abs(wave) > 0.2]
    return loud[np.diff(loud, prepend=-1) > 0.3].tolist(), times[-1]


@pytest.mark.parametrize("output", ["a.mp4", "a.webm", "a.avi"])
@pytest.mark.parametrize(
    "source",
    [("in.mp4", "aac", 44100, "stereo", 0), ("in.mkv", "pcm_s16le", 8000, "5.1", 0.2)],
    ids=lambda source: source[0],
)
def test_the_sound_stays_in_step(cli, source, output):
    write_source(*source)
    command = "track", source[0], "--bbox", "20,40,20,20", "--algo", "camshift", "-o", output
    for options, beeps, end in ([], BEEPS, 3), (["--start", "25", "--end", "49"], [0.4], 1):
        assert cli(*command, *options).status == 0
        assert heard(output) == (pytest.approx(beeps, abs=0.01), pytest.approx(end, abs=0.04))


def test_a_pipe_keeps_its_sound_too(cli, monkeypatch):
    write_source("in.ts", "aac", 48000, "mono", 0)
    with Path("in.ts").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        cli(
            "track",
            "-",
            "--bbox",
            "20,40,20,20",
            "--algo",
            "camshift",
            "--start",
            "5",
            "-o",
            "a.mp4",
        )
    assert heard("a.mp4")[0] == pytest.approx(np.subtract(heard("in.ts")[0], 0.2), abs=0.01)
