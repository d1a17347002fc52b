"""The formats in which videos are written. Naming one loads no FFmpeg."""

from typing import NamedTuple


class Codec(NamedTuple):
    name: str
    encoder: str
    pixel_format: str
    options: dict[str, str]  # for a quick look
    compact: dict[str, str]  # those that change for a smaller file
    sound_encoder: str
    needs_even_size: bool = False
    needs_square_pixels: bool = False  # PyAV cannot state their shape in this format
    is_plain: bool = False  # it has one rate, and JPEG's colours


CODECS = {
    # With B-frames, an MP4 whose frames come unevenly would state too short a duration.
    ".mp4": Codec(
        "H.264",
        "libx264",
        "yuv420p",
        {"preset": "ultrafast", "crf": "23", "bf": "0"},
        {"preset": "faster"},
        "aac",
        needs_even_size=True,
    ),
    ".webm": Codec(
        "VP9",
        "libvpx-vp9",
        "yuv420p",
        {"deadline": "realtime", "cpu-used": "8", "crf": "28", "b": "0"},
        {"deadline": "good", "cpu-used": "5", "crf": "36"},
        "libopus",
        needs_square_pixels=True,
    ),
    ".avi": Codec(
        "Motion JPEG",
        "mjpeg",
        "yuvj420p",
        {"qmin": "3", "qmax": "3"},
        {"qmin": "8", "qmax": "8"},
        "pcm_s16le",
        is_plain=True,
    ),
}
TRANSPARENT_CODECS = {".webm": CODECS[".webm"]._replace(pixel_format="yuva420p")}
