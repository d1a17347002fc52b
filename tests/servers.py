"""Cameras on 127.0.0.1. Each shows a square that moves by one pixel a frame."""

import base64
import io
import itertools
import re
import socketserver
import struct
import threading
import time
from contextlib import contextmanager, suppress
from fractions import Fraction

import av
from helpers import scene
from PIL import Image

RATE = 25
LOGIN = b"Basic " + base64.b64encode(b"me:s3cr@t")


def picture(number):
    return scene((20 + abs((number + 100) % 200 - 100), 40, (250, 40, 40)))


def paced(count, speed):
    start = time.monotonic()
    for number in itertools.islice(itertools.count(), count):
        time.sleep(max(start + number / RATE / speed - time.monotonic(), 0))
        yield number


class Camera:
    """In place of `cv2.VideoCapture`."""

    def __init__(self, number):
        self._numbers = paced(None, 1)
        self.isOpened, self.get, self.release = lambda: True, lambda _: RATE, lambda: None

    def read(self):
        return True, picture(next(self._numbers))[..., ::-1].copy()


def encoded(file, kind, numbers, **options):
    with av.open(file, "w", kind, container_options={"flush_packets": "1", **options}) as output:
        stream = output.add_stream("libx264", RATE, {"tune": "zerolatency", "g": "10"})
        stream.width, stream.height = 160, 120
        for number in numbers:
            output.mux(stream.encode(av.VideoFrame.from_ndarray(picture(number))))
        output.mux(stream.encode(None))


@contextmanager
def serving(answer):
    """The server's host and port. `answer` takes functions to read a request and to write."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            def request():
                return b"".join(itertools.takewhile(bytes.strip, self.rfile))

            with suppress(OSError, av.FFmpegError):
                answer(request, self.wfile)

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


def http(body, headers="", status="200 OK", *, login=False):
    """`body` writes to a file."""

    def answer(request, file):
        if LOGIN not in request() and login:
            file.write(b'HTTP/1.0 401 No\r\nWWW-Authenticate: Basic realm="a"\r\n\r\n')
        else:
            file.write(f"HTTP/1.0 {status}\r\n{headers}\r\n".encode())
            body(file)

    return serving(answer)


def transport_stream(count, speed=1, then_wait=0):
    def body(file):
        encoded(file, "mpegts", paced(count, speed))
        time.sleep(then_wait)

    return body


def motion_jpeg(count, speed=1):
    def body(file):
        for number in paced(count, speed):
            Image.fromarray(picture(number)).save(jpeg := io.BytesIO(), "JPEG")
            head = f"--a\r\nContent-Type: image/jpeg\r\nContent-Length: {jpeg.tell()}\r\n\r\n"
            file.write(head.encode() + jpeg.getvalue() + b"\r\n")

    return body


def rtsp(count):
    """H.264, interleaved in the one connection. After so many frames it falls silent."""
    description = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:a\r\n"
    transport = "Transport: RTP/AVP/TCP;unicast;interleaved=0-1\r\nSession: 1\r\n"
    replies = {
        b"DESCRIBE": f"Content-Length: {len(description)}\r\n\r\n{description}",
        b"SETUP": f"{transport}\r\n",
    }

    def answer(request, file):
        while asked := request():
            status, rest = "200 OK", replies.get(asked.split()[0], "\r\n")
            if LOGIN not in asked:
                status, rest = "401 No", 'WWW-Authenticate: Basic realm="a"\r\n\r\n'
            turn = int(re.search(rb"CSeq: (\d+)", asked)[1])
            file.write(f"RTSP/1.0 {status}\r\nCSeq: {turn}\r\n{rest}".encode())
            if asked.startswith(b"PLAY"):
                _play(file, count)

    return serving(answer)


def _play(file, count):
    encoder, turns = av.CodecContext.create("libx264", "w"), itertools.count()
    encoder.width, encoder.height, encoder.pix_fmt = 160, 120, "yuv420p"
    encoder.time_base, encoder.options = Fraction(1, RATE), {"tune": "zerolatency"}
    for number in paced(count, 1):
        (packet,) = encoder.encode(av.VideoFrame.from_ndarray(picture(number)))
        units = re.split(b"\0?\0\0\1", bytes(packet))[1:]
        for place, unit in enumerate(units, 1):
            kind, stamp = 96 + 128 * (place == len(units)), number * 90_000 // RATE
            head = struct.pack(
                ">cBHBBHII", b"$", 0, 12 + len(unit), 128, kind, next(turns), stamp, 1
            )
            file.write(head + unit)
