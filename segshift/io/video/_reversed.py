"""Going through a video backwards, with the disk in place of memory."""

import pickle
import tempfile
import zlib
from collections.abc import Generator, Iterable
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import TypeVar

from segshift._types import Array
from segshift.io._writing import probe_in
from segshift.io.video._frames import Video

_Item = TypeVar("_Item")
_RUN_BYTES = 2**29  # of the frames that are on disk at a time
_LENGTH_BYTES = 8


def frames_before(video: Video, number: int, size: int) -> Generator[tuple[int, Array], None, None]:
    """Yield the numbers and pixels of the frames from `number` - 1 down to 0, of `size` bytes each.

    Video decodes only forwards, so it is read in runs, and each run is turned round.
    """
    length = max(_RUN_BYTES // size, 1)
    for end in range(number, 0, -length):
        start = max(end - length, 0)
        with closing(video.pixels_again(start)) as pixels:
            yield from last_first(enumerate(islice(pixels, end - start), start))


def last_first(items: Iterable[_Item], *, packs: bool = False) -> Generator[_Item, None, None]:
    """Yield the items in reverse. They wait in a temporary file, compressed if it `packs`."""
    with probe_in(Path(tempfile.gettempdir())) as path:
        path.chmod(0o600)
        with path.open("r+b") as file:
            for item in items:
                data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
                length = file.write(zlib.compress(data, 1) if packs else data)
                file.write(length.to_bytes(_LENGTH_BYTES))
            end = file.tell()
            while end:
                file.seek(end - _LENGTH_BYTES)
                length = int.from_bytes(file.read(_LENGTH_BYTES))
                end = file.seek(end - _LENGTH_BYTES - length)
                data = file.read(length)
                yield pickle.loads(zlib.decompress(data) if packs else data)
