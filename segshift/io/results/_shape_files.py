"""GeoJSON and COCO files: JSON objects with a few lists, which may be very long."""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from segshift._errors import InputError
from segshift.io._files import decode, probe_in, replacing, write_bytes

# ASCII reads alike in every locale, and pycocotools opens a file in the user's.
_spelled = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


@contextmanager
def document_writer(
    path: Path, lists: Sequence[str], head: Callable[[], Mapping[str, object]]
) -> Iterator[Callable[[Iterable[tuple[str, object]]], None]]:
    """A function that appends items to the lists by name. They wait on disk for the head."""
    with replacing(path) as temporary, ExitStack() as stack:
        spools = {
            name: stack.enter_context(stack.enter_context(probe_in(temporary.parent)).open("w+b"))
            for name in lists
        }

        def append(entries: Iterable[tuple[str, object]]) -> None:
            for name, item in entries:
                spools[name].write(f",\n{_spelled(item)}".encode())

        yield append
        with temporary.open("wb") as file:
            file.write(_spelled(head())[:-1].encode())
            for name, spool in spools.items():
                file.write(f',\n"{name}":['.encode())
                spool.seek(1)
                shutil.copyfileobj(spool, file)
                file.write(b"\n]")
            file.write(b"}\n")


def write_data_set(path: Path, data_set: Mapping[str, Any]) -> None:
    write_bytes(path, f"{_spelled(data_set)}\n".encode())


def read_data_set(path: Path) -> dict[str, Any]:
    """COCO's, whose `images` and `annotations` are lists of objects."""
    try:
        data_set = json.loads(decode(path.read_bytes())[0])
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not JSON ({error}). Give COCO annotations.") from None
    for name in "images", "annotations":
        items = data_set.get(name) if isinstance(data_set, dict) else None
        if not (isinstance(items, list) and all(isinstance(one, dict) for one in items)):
            raise InputError(f'It has no list of "{name}", so it is not a COCO data set.')
    return dict(data_set)
