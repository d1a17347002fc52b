"""A video file never makes us open anything else."""

import socket
from fractions import Fraction
from pathlib import Path

import pytest
from helpers import scene

from segshift import InputError
from segshift.io._decoding import ReadOptions
from segshift.io._ffmpeg import VideoFile
from segshift.io._video_writer import video_writer

HLS = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:1,\n{}\n"
PLAYLISTS = {
    "ended.m3u8": HLS + "#EXT-X-ENDLIST\n",
    "endless.m3u8": HLS,
    "concat.mp4": "ffconcat version 1.0\nfile {}\n",
    "dash.mpd": '<?xml version="1.0"?>\n<MPD profiles="urn:mpeg:dash:profile:isoff-on-demand:2011">'
    "<Period><AdaptationSet><Representation><BaseURL>{}</BaseURL></Representation>"
    "</AdaptationSet></Period></MPD>",
}


@pytest.fixture(params=["a file", "an address"])
def named(request, cli):
    """What a playlist names. It must be left alone."""
    with video_writer(Path("other.mp4"), Fraction(25), 160, 120) as write:
        write(scene())
    before = Path("other.mp4").read_bytes()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/other.mp4"
        yield "other.mp4" if request.param == "a file" else address
        with pytest.raises(BlockingIOError):
            server.accept()
    assert Path("other.mp4").read_bytes() == before


@pytest.mark.parametrize("name", PLAYLISTS)
def test_a_playlist_is_refused_by_name(cli, named, name):
    Path(name).write_text(PLAYLISTS[name].format(named))
    for command in ["track", name, "--bbox", "1,1,9,9", "-o", "other.mp4"], ["keyframes", name]:
        outcome = cli(*command)
        assert outcome.status == 1
        assert "It is a playlist" in outcome.err


@pytest.mark.parametrize("name", PLAYLISTS)
def test_ffmpeg_would_not_follow_one_that_went_unnoticed(named, name):
    Path(name).write_text(PLAYLISTS[name].format(named))
    with pytest.raises(InputError):
        VideoFile(Path(name), ReadOptions())
