"""Find a job's inputs, check its outputs, and clear away an earlier run's.

Only what can be shown to be ours is replaced or removed. Look-alikes stay, with a warning.
"""

import glob
import json
import os
import posixpath
import re
import stat
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path, PurePath, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

from segshift._errors import InputError, UsageError, abridged, counted
from segshift.io._decoding import ReadOptions
from segshift.io._files import (
    STANDARD_STREAM,
    Address,
    decode,
    images_in,
    is_folder,
    name_of,
    on_disk,
    probe_in,
    write_bytes,
)

if TYPE_CHECKING:
    from segshift.io._frames import Video

PathOrAddress = Path | Address
_NameParts = tuple[str, ...]  # the parts of a `file_name` in a data set

_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH

_HEAD_BYTES = 1 << 14  # bytes
_STUB = re.compile(r"[^\d\n]{0,40}\s*")  # nothing is lost with it
_NUMBER_PATTERN = r"-?\d+(\.\d?[1-9])?"  # as we spell them
_BOX_PATTERN = ",".join([_NUMBER_PATTERN] * 4)
_BOX_ROWS = re.compile(
    rf"({_BOX_PATTERN}\n)+|([1-9]\d*,[1-9]\d*,{_BOX_PATTERN},{_NUMBER_PATTERN},-1,-1,-1\n)+"
)
# Each table's own columns. A spreadsheet may have added others, or changed the separator.
_OUR_COLUMNS = (
    {"frame", "confidence", "state"},
    {"label", "area", "centroid_x"},
    {"id", "frame", "centroid_x"},
    {"id", "parent", "first_frame", "last_frame", "path_length"},
    {"input", "count", "median_area"},
    {"cluster"},
    {"algo", "setting", "seconds"},
)
_OUR_SHAPES = re.compile(
    r'"centroid_x"|"features":\[\n]|"info":\s*{},\s*"licenses":\s*\[],\s*"categories"'
)
_QUICK_DEFLATE = re.compile(rb"IDAT.[\x40-\x5f]", re.DOTALL)  # Pillow's default is another level


class Listener:
    """A listener is told what a job notices. This one ignores it all; the command line's prints.

    Attributes:
        current_file: The file that an error raised now would be about. The job keeps it up to date.
    """

    current_file: PathOrAddress = Path()

    def say(self, message: str) -> None:
        """Pass on a note or a warning."""

    def advise(self, message: str) -> None:
        """Pass on a message of the library's, which has the names of options in backticks."""

    def note(self, path: PathOrAddress, notes: Sequence[str]) -> None:
        """Pass on notes, each of which completes a sentence that begins with the file's name."""

    def failed(self, path: PathOrAddress, error: Exception) -> None:
        """Report that one input failed. The job goes on with the others."""

    def ready(self) -> None:
        """Signal that the start-up is over, and the long part begins."""

    def finishing(self, stop: Callable[[], None]) -> AbstractContextManager[None]:
        """Return a context in which a first Ctrl-C calls `stop`, so the job finishes its files."""
        return nullcontext()

    def progress(
        self, description: str, total: int | None
    ) -> AbstractContextManager[Callable[[], None]]:
        """Return a context that gives the function to call after each step."""
        return nullcontext(lambda: None)


def expand_globs(inputs: Iterable[Path]) -> list[Path]:
    """Replace a pattern such as `*.jpg` by its matches, as the shells of Windows do not."""
    found = []
    for given in inputs:
        is_pattern = re.search(r"[*?]", str(given)) and not os.path.lexists(given)
        pattern = str(given).replace("[", "[[]")  # there, brackets are only part of a name
        found += sorted(map(Path, glob.glob(pattern) if is_pattern else [])) or [given]  # noqa: PTH207
    return found


def stem_of(path: PathOrAddress) -> str:
    """Return the part of an input's name that its results are named after."""
    if not isinstance(path, Path):
        return path.stem
    return path.resolve().name if is_folder(path) else name_of(path).stem


def relative_names(inputs: Sequence[Path], images: Iterable[Path]) -> list[Path]:
    """Return the images' paths relative to the inputs' common folder."""
    folders = [absolute_path(given if is_folder(given) else given.parent) for given in inputs]
    return [*map(Path, below_common(folders, (absolute_path(name_of(one)) for one in images)))]


def find_images(
    inputs: Sequence[Path], output_folders: Iterable[Path], listed: Sequence[Path] | None = None
) -> dict[Path, Path]:
    """Return each image with a name for its results: its path from the inputs' common folder.

    The name has no suffix, unless it is needed to keep `a.jpg` and `a.png` apart. A folder's
    images may be `listed` already.
    """
    outputs = [absolute_path(folder) for folder in output_folders]
    images: dict[Path, Path] = {}
    for given in inputs:
        found = [given]
        if is_folder(given):
            # Earlier results inside the input folder are not inputs.
            nested = [folder for folder in outputs if absolute_path(given) in folder.parents]
            found = images_in(given, recursive=True) if listed is None else [*listed]
            found = [
                one for one in found if not any(map(absolute_path(one).is_relative_to, nested))
            ]
        images |= {absolute_path(one): one for one in found or [given]}

    names = dict(zip(images.values(), relative_names(inputs, images.values()), strict=True))
    short = {given: name.parent / name.stem for given, name in names.items()}
    uses = Counter(str(name).casefold() for name in {*names.values()} - {*short.values()})
    uses.update(str(name).casefold() for name in short.values())
    return {
        one: short[one] if uses[str(short[one]).casefold()] == 1 else names[one] for one in names
    }


def below_common(folders: Sequence[PurePath], paths: Iterable[PurePath]) -> list[PurePath]:
    """Return the absolute `paths` relative to the folders' common one, or else drive first."""
    shared = [one for one in (folders[0], *folders[0].parents) if _holds(one, folders)]
    if shared:
        return [path.relative_to(shared[0]) for path in paths]
    return [type(path)(*re.findall(r"[^\\/:?]+", path.drive), *path.parts[1:]) for path in paths]


def _holds(outer: PurePath, paths: Iterable[PurePath]) -> bool:
    return all(path.is_relative_to(outer) for path in paths)


def absolute_path(path: Path) -> Path:
    """Return the absolute path without `..`, but with links as the user named them."""
    return Path(os.path.normpath(path.absolute()))


def name_parts(file_name: object) -> _NameParts:
    name = posixpath.normpath(str(file_name).replace("\\", "/"))
    return PurePosixPath(name.replace("\0", "?")).parts


def locate_images(names: set[_NameParts], folder: Path) -> dict[_NameParts, tuple[Path, str]]:
    """Find each image within the folder, wherever the data set points; or say why it is not there.

    A name from another machine loses as few of its first folders as it must.
    """
    own_name = folder.resolve().name
    starts = {name: _start_within(name, folder, own_name) for name in names}
    found = {name: start for name, start in starts.items() if start is not None}
    # Below these, the folder keeps the data set's subfolders, so it has not been flattened.
    roots = {name[:start] for name, start in found.items() if len(name) > start + 1}
    claims = defaultdict(list)
    for name, start in found.items():
        if not any(name[:length] in roots for length in range(1, start)):
            claims[name[start:]].append(name)
    located = {
        name: (folder.joinpath(*_safe_part(name)), "There is no such image.") for name in names
    }
    for tail, rivals in claims.items():
        nearest = min(map(len, rivals))
        sure = [name for name in rivals if name[: -len(tail)][-1:] in ((), (own_name,))]
        winners = sure or [name for name in rivals if len(name) == nearest]
        is_tied = len(winners) > 1 and len({name[: -len(tail)] for name in winners} - {()}) > 1
        problem = "Several images of the data set have this file's name." * is_tied
        located |= dict.fromkeys(winners, (folder.joinpath(*tail), problem))
    return located


def _start_within(name: _NameParts, folder: Path, own_name: str) -> int | None:
    """Return how many of its first parts must go, for the rest to be a file in the folder."""
    first = len(name) - len(_safe_part(name))
    for start in range(first, len(name)):
        if first or start == 0 or name[start - 1] == own_name:
            with suppress(OSError, ValueError):  # too long, or not of this system
                if folder.joinpath(*name[start:]).is_file():
                    return start
    return None


def _safe_part(name: _NameParts) -> _NameParts:
    """Return the name without a root, a drive or a `..`, which would lead out of the folder."""
    outward = (
        n for n, part in enumerate(name, 1) if re.fullmatch(r"/+|\.\.|.*:|[A-Za-z]:.*", part)
    )
    return name[max(outward, default=0) :]


class NamedOutput(NamedTuple):
    """An output option names a file, if it was given, and allows certain suffixes."""

    option: str
    path: Path | None
    suffixes: Collection[str]
    may_be_piped: bool = False


def check_named(outputs: Iterable[NamedOutput], inputs: Iterable[Path | None]) -> None:
    """Apply `require_suffix` and `check_outputs` to the outputs that were given."""
    given = [one for one in outputs if one.path is not None]
    for one in given:
        require_suffix(*one)
    check_outputs(filter(None, (one.path for one in given)), filter(None, inputs))


def require_suffix(
    option: str, path: Path | None, suffixes: Collection[str], may_be_piped: bool = False
) -> None:
    if path is None or (may_be_piped and path == STANDARD_STREAM):
        return
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{option} {path} must end in one of {', '.join(suffixes)}.")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other."""
    protected = {_identity(path) for path in inputs if path != STANDARD_STREAM}
    taken, writable = set(), set[Path]()
    for path in outputs:
        if path == STANDARD_STREAM:
            continue
        if (own := _identity(path)) in protected:
            raise UsageError(f"{path} is an input and would be overwritten. Name another output.")
        if own in taken:
            raise UsageError(f"Two results would be written to {path}. Name separate outputs.")
        taken.add(own)
        try:
            _require_writable(path, writable)
        except OSError as error:
            raise UsageError(f"{path} cannot be written: {error.strerror}.") from None


def require_ours(paths: Iterable[Path | None], judge: Callable[[Path], bool] | None = None) -> None:
    """Refuse to replace what segshift plainly did not write. By default they are text files."""
    for path in filter(None, paths):
        is_there = path != STANDARD_STREAM and path.is_file() and os.access(path, os.R_OK)
        if is_there and not (judge or _may_be_our_text)(path):
            raise UsageError(
                f"{path} is not a result of segshift, and would be overwritten. Name another "
                "output, or delete it first."
            )


def _require_writable(path: Path, writable: set[Path]) -> None:
    """Refuse a path that cannot be written. `writable` collects the folders that have passed."""
    target = Path(os.path.realpath(path))
    with suppress(FileNotFoundError, NotADirectoryError):
        mode = target.stat().st_mode
        if target.suffix.lower() == ".zarr" and stat.S_ISDIR(mode):
            from segshift.io._zarr import is_our_zarr

            if is_our_zarr(target):
                return
            raise UsageError(f"{path} is not a result of segshift. Name another output.")
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
            raise UsageError(f"{path} is {kind}. Name a file.")
        if _is_read_only(target):  # renaming would not mind
            raise UsageError(f"{path} is read-only. Name another output.")
    folder = next(parent for parent in target.parents if parent in writable or parent.exists())
    if folder not in writable:
        try:
            # Permissions alone do not tell, and on Windows `tempfile` would try almost for ever.
            with probe_in(folder):
                pass
        except OSError as error:
            raise UsageError(
                f"{path} cannot be written: {folder} is not a writable folder ({error.strerror})."
            ) from None
        writable.add(folder)


def _is_read_only(path: Path) -> bool:
    """Return whether a file is read-only. Its mode counts even for root, who could write it."""
    return not (path.stat().st_mode & _WRITE_BITS and os.access(path, os.W_OK))


def _identity(path: Path) -> object:
    """Return a key that is equal for two names of one file, despite links and letter case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def _may_be_our_text(path: Path) -> bool:
    """Judge a table, a box file or shapes by its first lines."""
    from segshift.io._boxes import TRUTH_STEM

    with path.open("rb") as file:
        text = decode(file.read(_HEAD_BYTES))[0].replace("\r\n", "\n")
    if text.startswith(("PK", "0 ")) and path.suffix.lower() in (".zip", ".txt"):
        from segshift.shapes._exports import is_our_export

        return is_our_export(path)
    if _STUB.fullmatch(text):
        return True
    if text.lstrip().startswith("{"):
        return bool(_OUR_SHAPES.search(text)) or _is_our_data_set(path, text)
    names = set(re.findall(r"\w+", text.partition("\n")[0]))
    if any(names >= columns for columns in _OUR_COLUMNS):
        return True
    whole_rows = text[: text.rfind("\n") + 1]
    is_truth = path.stem.lower() == "gt" or TRUTH_STEM.fullmatch(path.stem)
    return bool(_BOX_ROWS.fullmatch(whole_rows)) and not is_truth


def _is_our_data_set(path: Path, head: str) -> bool:
    """Judge a data set of `cut` by its being one tight line, since its entries are its source's."""
    with path.open("rb") as file:
        file.seek(-2, 2)
        return file.read() == b"}\n" and bool(re.match(r'{"[^"]*":\S[^\n]*$', head))


def may_be_our_frame(path: Path) -> bool:
    """Judge a PNG in a folder of masks or cut-outs. Earlier releases did not sign theirs."""
    from segshift.io._image_writer import is_signed
    from segshift.io._labels import VOC_PALETTE

    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head.startswith(b"\x89PNG"):
        return bool(_STUB.fullmatch(decode(head)[0]))
    is_mask = b"PLTE" + VOC_PALETTE.tobytes() in head and _QUICK_DEFLATE.search(head)
    is_cutout = head[24:26] == b"\x08\x06"  # 8-bit RGBA
    return bool(is_mask or is_cutout or is_signed(path))


def clear_pictures(
    folder: Path, pattern: str, spared: Iterable[Path], listener: Listener, coming: Collection[str]
) -> None:
    """Clear a folder of the files whose names match. Those `coming` will be written anew."""
    from segshift.io._image_writer import is_signed

    found = sorted(folder.iterdir()) if folder.is_dir() else []
    alike = [one for one in found if re.fullmatch(pattern, one.name, re.IGNORECASE)]
    _clear(folder, alike, is_signed, spared, listener, coming)


def numbered_like(path: Path) -> list[Path]:
    """Return the files a.1.txt, a.2.txt and so on, which together stand for a.txt."""
    found = path.parent.glob(f"{glob.escape(path.stem)}.[0-9]*{glob.escape(path.suffix)}")
    return sorted(one for one in found if one.stem[len(path.stem) + 1 :].isdecimal())


def settle_numbered(
    path: Path, written: Sequence[Path], inputs: Iterable[Path], listener: Listener
) -> None:
    """Leave only the box files that were just `written` for this name.

    They have no room for a mark, so a hidden file lists the numbered ones with their checksums.
    """
    record, known = path.with_name(f".{path.name}.segshift"), {}
    with suppress(OSError, ValueError, TypeError):
        known = dict(json.loads(record.read_bytes()))

    def is_ours(one: Path) -> bool:
        # The named file was to be replaced, and has been checked for that.
        return one == path or known.get(one.name) == _checksum(one)

    earlier = [one for one in (path, *numbered_like(path)) if one not in written]
    _clear(path.parent, earlier, is_ours, inputs, listener, ())
    if list(written) == [path]:
        record.unlink(missing_ok=True)
    else:
        write_bytes(record, json.dumps({one.name: _checksum(one) for one in written}).encode())


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def _clear(
    folder: Path,
    paths: Iterable[Path],
    is_ours: Callable[[Path], bool],
    spared: Iterable[Path],
    listener: Listener,
    coming: Collection[str],
) -> None:
    protected, removed, left = set(map(_identity, spared)), [], []
    for path in paths:
        if path.is_file() and _identity(path) not in protected:
            if os.access(path, os.R_OK) and is_ours(path) and not _is_read_only(path):
                path.unlink()
                removed += [] if path.name in coming else [path.name]
            elif path.name not in coming:
                left.append(path.name)
    if removed:
        count = counted(len(removed), "earlier result")
        listener.say(f"Note: removed {count} not from this run, in {folder}: {abridged(removed)}.")
    if left:
        listener.say(
            f"Warning: {folder} also holds files that are not from this run, and could be taken "
            f"for its results: {abridged(left)}."
        )


def open_with_notes(
    source: PathOrAddress, reading: ReadOptions, listener: Listener, *, rewinds: bool = False
) -> "Video":
    """Return the opened video, and say what is odd about it. With `rewinds`, refuse a pipe."""
    from segshift.io._video import open_video

    video = open_video(on_disk(source) if rewinds and isinstance(source, Path) else source, reading)
    if rewinds and video.is_stream:
        video.stop()
        raise InputError("It is a pipe, which can be read only once. Give a file, or - for stdin.")
    listener.note(source, video.notes)
    if video.strays:
        names = abridged([path.name for path in video.strays])
        listener.say(f"Note: passed over, as not named like the frames: {names}.")
    return video


def remark_on_end(
    source: PathOrAddress, video: "Video", number: int, time: float, listener: Listener
) -> None:
    """Say if a video is cut short or has one frame, given its last frame's number and time."""
    if promised := video.unreached_duration(time):
        listener.say(
            f"Warning: the frames of {name_of(source)} end at {time + 1 / video.rate:.1f} s, "
            f"but its header promises {promised:.1f} s. The file may be cut short."
        )
    elif number == 0:
        listener.note(source, ["has only one frame."])
