"""Declare the options of `track`, open its windows, and summarise the result."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import click

from segshift._errors import OptionError, UsageError, counted
from segshift._options import require_choice, require_positive, require_unset, require_whole
from segshift._runtime._process import seconds_running
from segshift._types import Array, Box
from segshift.cli._console import Console, running, say, sum_up
from segshift.cli._link import link_and_summarise, link_options
from segshift.cli._options import (
    DRAW_BOX,
    Bands,
    DetectionFormat,
    Diameter,
    JsonFlag,
    MaxPixels,
    MinConfidence,
    ModelFile,
    NoData,
    PixelSizeText,
    PolygonsFlag,
    Scene,
    ShapeFormat,
    ShapesFile,
    Simplify,
    Threads,
    bandwidth_option,
    choice,
    count_option,
    form_of,
    jobs_of,
    listed,
    numbers_of,
    pipes_any,
    reading_of,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.io._boxes import BOX_FORMATS, BOX_SUFFIXES
from segshift.io._files import (
    DEFAULT_TIMEOUT,
    STANDARD_STREAM,
    Address,
    images_in,
    is_address,
    name_of,
)
from segshift.io._frames import CODECS, Frame, Video
from segshift.jobs._files import stem_of
from segshift.tracking._methods import (
    ALGORITHMS,
    CLUSTERING_ALGORITHMS,
    DEFAULT_ALGORITHM,
    DEFAULT_BANDWIDTHS,
    DETECTORS,
    require_in_run,
    resolve_options,
)

if TYPE_CHECKING:
    from segshift.jobs._videos import Tally, TrackOptions

_RATES = 1e-7, 1e7  # frames a second
_HINT = "Drag a box around each target.\nEnter: track, Backspace: undo, Esc: cancel"


@sections(
    {
        "Common options": "--bbox --algo --boxes --output --show --start --end",
        "Following the targets that you give": "--first-mask --at --backward --bandwidth "
        "--clusters --clusters-picture",
        "Linking all objects": "--detections --detection-format --diameter --model "
        "--min-confidence --max-distance --max-gap --divisions --labels "
        "--table --tracks --ctc",
        "More outputs": "--masks --cutout --box-format --compact",
        "Reading video": "--fps --timeout",
    }
)
def track(
    typed: Annotated[
        str | None,
        Argument(
            metavar="INPUT",
            help="A video, a stack, a folder of frames, a data set's sequence or a folder of "
            "those; - for stdin; camera:0; or an rtsp or http address. Optional with "
            "--detections.",
        ),
    ] = None,
    bbox: Annotated[
        list[str] | None,
        Option(
            metavar="[X,Y,W,H]",
            help="A target's first box, in pixels from 0; repeat it for more. With no value, draw "
            "boxes with the mouse. [default: a sequence's own, else draw]",
        ),
    ] = None,
    first_mask: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="In place of boxes: the first frame's mask, black and white or with a number for "
            "each target.",
        ),
    ] = None,
    at: Annotated[
        list[str] | None,
        Option(
            metavar="FRAME:ID:X,Y,W,H",
            help="Set a target anew in that frame, or start one that enters there; or give "
            "FRAME:MASK.png, with a number for each target. Repeat it for more.",
        ),
    ] = None,
    algo: Annotated[
        str | None,
        listed(
            (*ALGORITHMS, *DETECTORS),
            "NAME",
            "The last two find all targets themselves: cells and particles, or what moves before a "
            f"fixed camera. [default: {DEFAULT_ALGORITHM}]",
        ),
    ] = None,
    detections: Annotated[
        Path | None,
        Option(
            metavar="PATH",
            help="Link another tool's results: boxes (MOT, CSV, COCO, a folder of YOLO files) or "
            "label maps (a stack or a folder).",
        ),
    ] = None,
    detection_format: DetectionFormat = None,
    diameter: Diameter = None,
    model: ModelFile = None,
    min_confidence: MinConfidence = None,
    max_distance: Annotated[
        float | None,
        Option(metavar="PX", help="Linking: the longest step in one frame. [default: learnt]"),
    ] = None,
    max_gap: Annotated[
        int | None,
        Option(
            metavar="FRAMES",
            help="Linking: how long an object may go unseen. [default: 5; 30 for boxes and moving]",
        ),
    ] = None,
    divisions: Annotated[
        bool | None,
        Option(
            "--divisions/--no-divisions",
            help="Linking: whether objects divide. [default: for objects and label maps]",
        ),
    ] = None,
    bandwidth: Annotated[
        float | None,
        bandwidth_option(
            "A colour cell's side, in colour spreads.",
            "{fused} for fused, else {gridshift}".format_map(DEFAULT_BANDWIDTHS),
        ),
    ] = None,
    clusters: Annotated[
        list[str] | None,
        Option(
            metavar="N,N",
            help="The box's colour clusters that are the target; once for each box. Implies "
            "gridshift. [default: those concentrated in the box]",
        ),
    ] = None,
    clusters_picture: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw each box's numbered clusters. Implies gridshift."),
    ] = None,
    start: Annotated[
        int | None,
        Option(metavar="N", help="The frame that the boxes are in, counting from 0. [default: 0]"),
    ] = None,
    backward: Annotated[
        bool, Option("--backward", help="Also track from --start back to the beginning.")
    ] = False,
    end: Annotated[
        int | None, Option(metavar="N", help="The last frame to track. [default: the last]")
    ] = None,
    boxes: Annotated[
        Path | None, Option(metavar="FILE", help="The boxes: .csv, .txt, or - for stdout.")
    ] = None,
    box_format: Annotated[
        str | None,
        choice(
            BOX_FORMATS,
            "How the boxes are written. [default: csv; for .txt otb, or mot when linking]",
        ),
    ] = None,
    labels: Annotated[
        Path | None, Option(metavar="FILE", help="Linking: a .tif or .npy stack of track ids.")
    ] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE", help="Linking: every object in every frame, measured.")
    ] = None,
    tracks: Annotated[
        Path | None,
        Option(metavar="FILE", help="Linking: each track's parent, duration, path and speed."),
    ] = None,
    ctc: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Linking: the Cell Tracking Challenge's layout."),
    ] = None,
    fps: Annotated[
        float | None,
        Option(
            metavar="F", help="The frames a second at which it was taken. [default: the file's]"
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="VIDEO", help="The annotated .mp4, .webm or .avi."),
    ] = None,
    compact: Annotated[
        bool, Option("--compact", help="Take longer over the video, for a smaller file.")
    ] = False,
    masks: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Follow outlines, and write each frame's mask as PNG."),
    ] = None,
    cutout: Annotated[
        Path | None,
        Option(
            metavar="PATH", help="The targets alone: a transparent .webm, or a folder of RGBA PNG."
        ),
    ] = None,
    shapes: ShapesFile = None,
    shape_format: ShapeFormat = None,
    polygons: PolygonsFlag = False,
    simplify: Simplify = None,
    timeout: Annotated[
        float | None,
        Option(
            metavar="S",
            help="Give up on a camera or an address after so many seconds without a frame. "
            f"[default: {DEFAULT_TIMEOUT:g}]",
        ),
    ] = None,
    show: Annotated[bool, Option("--show", help="Play the result in a window.")] = False,
    scene: Scene = None,
    bands: Bands = None,
    nodata: NoData = None,
    pixel_size: PixelSizeText = None,
    max_pixels: MaxPixels = None,
    jobs: Annotated[
        int | None, count_option("The most sequences at once. [default: one for each core]")
    ] = None,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Pass over sequences whose results all exist.")
    ] = False,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Track objects through a video: those that you show it, or all of them.

    With no output named, writes NAME_boxes.csv and NAME_tracked.mp4 in the current folder, and when
    linking all objects, NAME_tracks.csv. For a folder of sequences,
    --boxes, --masks and -o name folders.

    \b
    Examples:
      segshift track video.mp4 --bbox 120,80,40,60
      segshift track cells.tif --algo objects --labels ids.tif --tracks tracks.csv
    """
    arguments = dict(locals())
    if typed is None and detections is None:
        raise UsageError("Missing argument 'INPUT'. Give a video, or --detections.")
    if algo is not None:
        require_choice("algo", algo, (*ALGORITHMS, *DETECTORS))
    if fps is not None and not _RATES[0] <= fps <= _RATES[1]:
        raise OptionError(f"`fps` must be from {_RATES[0]:g} to {_RATES[1]:g}, not {fps:g}.")
    source = _source_of(click.get_current_context().obj.get(typed, typed or detections), timeout)
    linking = link_options(arguments)
    has_prompts, outputs = bool(bbox or first_mask or at), [boxes, masks, output]
    sequences = [] if linking else _sequences_in(source, has_prompts, boxes, outputs)
    if sequences:
        for_one = {"bbox": bbox, "first_mask": first_mask, "at": at, "start": start, "show": show}
        for_one |= {"clusters": clusters, "clusters_picture": clusters_picture}
        _require_folders(for_one | {"cutout": cutout, "shapes": shapes}, boxes, masks, output)
        boxes = boxes or (None if masks or output else Path(f"{stem_of(source)}_boxes"))
    elif jobs or skip_existing:
        flag = "--jobs" if jobs else "--skip-existing"
        raise UsageError(f"{flag} is for a folder of sequences, each with its ground truth.")
    given = [numbers_of("--bbox", text) for text in bbox or [] if text != DRAW_BOX]
    chosen = [_parse_clusters(text) for text in clusters or []]
    if clusters_picture and algo is None:
        algo = "gridshift"
    for_masks = {"first_mask": first_mask, "masks": masks, "cutout": cutout, "shapes": shapes}
    if linking:
        algo = algo or "detections"
    else:
        algo, bandwidth = resolve_options(algo, bandwidth, [*chain(*chosen)] or None, **for_masks)
    if first_mask and bbox:
        raise UsageError("--first-mask and --bbox both say what to follow. Give one of them.")
    if algo not in CLUSTERING_ALGORITHMS:
        require_unset(algo, clusters_picture=clusters_picture)
    if backward and start is None:
        raise UsageError(
            "--backward goes back from the frame that the boxes are in. Add --start N."
        )
    require_whole("start", start := start or 0, least=0)
    if end is not None:
        require_whole("end", end, least=start)
    corrections = [_parse_correction(text) for text in at or []]
    for frame, prompt in corrections:
        require_in_run(frame, start, end, backward)
        if isinstance(prompt, Path) and algo != "fused":
            raise UsageError(f"--at with a mask is for fused, not {algo}. Give FRAME:ID:X,Y,W,H.")
    if box_format is not None:
        require_choice("box_format", box_format, BOX_FORMATS)
    if not any(
        [boxes, output, clusters_picture, masks, cutout, shapes, labels, table, tracks, ctc]
    ):
        suffix = ".csv" if box_format in (None, "csv") else ".txt"
        boxes, output = (Path(stem_of(source) + one) for one in (f"_boxes{suffix}", "_tracked.mp4"))
        if linking:
            linking = linking._replace(tracks_path=Path(f"{stem_of(source)}_tracks.csv"))
            output = output if linking.has_video else None
    text_format = "mot" if linking else "otb"
    if box_format and not boxes:
        raise UsageError("--box-format is for the boxes. Name a file with --boxes.")

    from segshift.jobs._videos import Correction, Screen, TrackOptions

    options = TrackOptions(
        source=source,
        boxes=given,
        draw=DRAW_BOX in (bbox or []),
        first_mask=first_mask,
        algo=algo,
        bandwidth=bandwidth,
        clusters=chosen,
        start=start,
        end=end,
        corrections=[Correction(*one) for one in corrections],
        backward=backward,
        boxes_path=boxes,
        box_format=box_format
        or (text_format if boxes and boxes.suffix.lower() == ".txt" else "csv"),
        video_path=output,
        clusters_path=clusters_picture,
        masks_path=masks,
        cutout_path=cutout,
        shapes_path=shapes,
        form=form_of(shapes, shape_format, polygons, simplify),
        reading=reading_of(None, max_pixels, bands, nodata, scene, pixel_size),
        is_compact=compact,
        fps=fps,
    )
    screen = Screen(partial(_drawn_boxes, options), _playing if show else None)
    is_piping = pipes_any(boxes=boxes, table=table, tracks=tracks)
    with running(source, as_json, algo=algo, is_piping=is_piping) as console:
        if linking:
            link_and_summarise(console, options, linking, screen)
        elif sequences:
            _track_all(console, options, sequences, jobs_of(jobs, threads), skip_existing)
        else:
            from segshift.jobs._track import track_file

            _summarise(console, options, track_file(options, console, screen))


def _sequences_in(
    source: Path | Address, has_prompts: bool, boxes: Path | None, outputs: Sequence[Path | None]
) -> list[Path]:
    """Return a data set's sequences. A lone one counts as a set if its boxes go to a folder."""
    with suppress(OSError):  # opening it will say why
        if not (isinstance(source, Path) and source.is_dir()):
            return []
        if has_prompts and images_in(source, recursive=False):
            return []
        from segshift.jobs._sequences import find_sequences

        found = find_sequences(source, [*filter(None, outputs)])
        is_for_folder = boxes is not None and boxes != STANDARD_STREAM and not boxes.suffix
        return found if found != [source] or (is_for_folder and not has_prompts) else []
    return []


def _require_folders(for_one: Mapping[str, object], *outputs: Path | None) -> None:
    for name, value in for_one.items():
        if value is not None and value is not False:
            raise OptionError(f"`{name}` is for one video, not for a folder of sequences.")
    for path in filter(None, outputs):
        is_file = path.suffix.lower() in (*BOX_SUFFIXES, *CODECS) and not path.is_dir()
        if is_file or path == STANDARD_STREAM:
            raise UsageError(f"With a folder of sequences, an output is a folder, not {path}.")


def _track_all(
    console: Console,
    options: "TrackOptions",
    sequences: Sequence[Path],
    jobs: int | None,
    skip_existing: bool,
) -> None:
    from segshift.jobs._sequences import track_sequences

    skipped, start = 0, seconds_running()

    def report(own: "TrackOptions", tally: "Tally | None") -> None:
        nonlocal skipped
        if tally:
            _summarise(console, own, tally, is_alone=False)
            return
        skipped += 1
        boxes = own.box_files(range(1, len(own.boxes) + 1))
        record = {"input": own.source, "skipped": True, "boxes": boxes, "output": own.video_path}
        console.report(record, f"{own.source}: skipped, since its results exist")

    failed = track_sequences(options, sequences, jobs, skip_existing, console, report)
    sum_up("Tracked", "sequence", len(sequences), skipped, failed, seconds_running() - start)


def _source_of(typed: str | Path, timeout: float | None) -> Path | Address:
    if isinstance(typed, str) and is_address(typed):
        require_positive("timeout", timeout := DEFAULT_TIMEOUT if timeout is None else timeout)
        return Address(typed, timeout)
    if timeout is not None:
        raise UsageError("--timeout is for a camera or an address.")
    return Path(typed)


def _parse_correction(text: str) -> tuple[int, tuple[int, Box] | Path]:
    """Return the frame of an --at, and either an id with its box or a mask's path."""
    frame, _, rest = text.partition(":")
    with suppress(ValueError):
        if not re.fullmatch(r"[-+\d\s.,:]*|\d+:[^,]*(,[^,]*){3}", rest):
            return int(frame), Path(rest)
        target, numbers = rest.split(":")
        x, y, w, h = map(float, numbers.replace(",", " ").split())
        if int(target) >= 1:
            return int(frame), (int(target), (x, y, w, h))
    raise UsageError(
        "--at takes FRAME:ID:X,Y,W,H or FRAME:MASK.png, as in --at 45:1:200,90,40,60, with frames "
        f"from 0 and ids from 1; not {text!r}."
    )


def _parse_clusters(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise UsageError(f"--clusters takes numbers, as in --clusters 1,3, not {text!r}.") from None


def _drawn_boxes(options: "TrackOptions", video: Video, frame: Frame) -> list[Sequence[float]]:
    from segshift.cli._windows import NoDisplayError, pick, with_grid_instead
    from segshift.pixels._colour_spaces import to_srgb

    shown = to_srgb(frame.pixels, video.look.profile)
    try:
        prompts = pick(shown, "segshift: draw boxes", _HINT)
    except NoDisplayError as error:
        grid = Path(f"{stem_of(options.source)}_first_frame.png")
        start = ["--start", str(options.start)] if options.start else []
        command = ["segshift", "track", str(options.source), *start]
        raise with_grid_instead(error, shown, grid, video.files, command) from None
    if not prompts:
        raise UsageError("No box was drawn. Drag one and press Enter, or give --bbox X,Y,W,H.")
    say("Drawn: " + " ".join(word for prompt in prompts for word in prompt.as_words()))
    return [prompt.numbers for prompt in prompts]


@contextmanager
def _playing(width: int, height: int) -> Iterator[Callable[[Array, float], bool]]:
    from segshift.cli._windows import NoDisplayError, Player

    try:
        player = Player(width, height)
    except NoDisplayError as error:
        raise UsageError(f"--show cannot open a window, because {error}. Use -o.") from None
    with closing(player):
        yield player.show


def _summarise(
    console: Console, options: "TrackOptions", tally: "Tally", is_alone: bool = True
) -> None:
    targets, fps = len(tally.ids), (tally.frames - 1) / tally.seconds if tally.seconds else 0.0
    codec = CODECS[options.video_path.suffix.lower()].name if options.video_path else None
    record = {
        "input": (source := name_of(options.source)),
        "algo": options.algo,
        "bandwidth": options.bandwidth,
        "targets": targets,
        "frames": tally.frames,
        "lost": tally.lost,
        "seconds": round(tally.seconds, 6),
        "fps": round(fps, 1),
        "boxes": options.box_files(tally.ids),
        "output": options.video_path,
        "codec": codec,
        "masks": options.masks_path,
        "cutout": options.cutout_path,
        "shapes": options.shapes_path,
        "dropped": tally.dropped,
        "total_seconds": round(total := seconds_running(), 3),
    }
    written = [
        f"{path} ({codec})" if path == options.video_path else str(path)
        for path in [*options.files(tally.ids), *options.folders]
    ]
    lost = f", lost in {tally.lost}" if tally.lost else ""
    lost += f", {tally.dropped} dropped" if tally.dropped else ""
    speed = f", {fps:.0f} fps" * (tally.frames > 1)
    in_all = f"; {total:.1f} s in all" * is_alone
    sentence = (
        f"{source}: {counted(targets, 'target')} through {counted(tally.frames, 'frame')}"
        f"{lost} ({options.algo}{speed}{in_all}); wrote {', '.join(written)}"
    )
    if tally.read_error:
        record["error"] = str(tally.read_error)
        kept = f"The results up to frame {tally.last} were kept."
        console.error(f"{source}: {tally.read_error} {kept}")
    console.report(record, sentence)
