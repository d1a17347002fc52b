"""Check the options with which `track` links all objects, and summarise such a run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from segshift._errors import OptionError, counted
from segshift._options import require_choice, require_unset
from segshift._runtime._process import seconds_running
from segshift.cli._console import Console, as_flags
from segshift.cli._options import DETECTION_FORMATS, read_model, with_bands_of_model
from segshift.io._files import name_of
from segshift.io._frames import CODECS
from segshift.segmentation._options import SegmentOptions
from segshift.tracking._methods import DETECTORS, require_limits

if TYPE_CHECKING:
    from segshift.jobs._link import LinkOptions
    from segshift.jobs._videos import Screen, TrackOptions

_FOR_OBJECTS = "diameter model min_confidence".split()
_FOR_LINKING = "max_distance max_gap divisions labels table tracks ctc".split()
_FOR_TARGETS = "bbox first_mask at bandwidth clusters clusters_picture backward cutout".split()
_FOR_VIDEO = "output show bands nodata scene".split()


def link_options(given: Mapping[str, Any]) -> "LinkOptions | None":
    """Return the linker's options among the command's arguments; None for given targets."""

    def refuse(names: list[str], reason: str) -> None:
        for name in names:
            if given[name] is not None and (given[name] is not False or name == "divisions"):
                raise OptionError(f"`{name}` {reason}.")

    algo, detections = given["algo"], given["detections"]
    if algo != "objects":
        refuse(_FOR_OBJECTS, "is for `algo` objects")
    if detections is None:
        refuse(["detection_format"], "is for `detections`")
    if detections is None and algo not in DETECTORS:
        refuse(
            _FOR_LINKING,
            "is for following all objects. Add `algo` objects or moving, or `detections`",
        )
        if not given["shapes"]:
            refuse(
                ["pixel_size"], "changes no box. It is for `shapes`, and for following all objects"
            )
        return None
    if detections is None:
        require_unset(algo, **{name: given[name] for name in _FOR_TARGETS})
    else:
        refuse(["algo", *_FOR_TARGETS], "does not go with `detections`, which are only linked")
    if given["typed"] is None:
        refuse(_FOR_VIDEO, "needs the video. Give that as INPUT")
    if given["box_format"] in ("otb", "vot"):
        raise OptionError(f"{given['box_format']} holds one target. Give `box_format` csv or mot.")
    if given["detection_format"] is not None:
        require_choice("detection_format", given["detection_format"], DETECTION_FORMATS)
    require_limits(given["max_distance"], given["max_gap"])

    from segshift.jobs._link import LinkOptions

    counting = None
    if algo == "objects":
        model = given["model"] and read_model(given["model"], given["as_json"])
        counting = SegmentOptions(
            algo=algo,
            model=model,
            diameter=given["diameter"],
            min_confidence=given["min_confidence"],
        )
    return LinkOptions(
        detections=detections,
        detection_format=given["detection_format"],
        has_video=given["typed"] is not None,
        counting=counting,
        model_path=given["model"],
        max_distance=given["max_distance"],
        max_gap=given["max_gap"],
        divisions=given["divisions"],
        labels_path=given["labels"],
        table_path=given["table"],
        tracks_path=given["tracks"],
        ctc_path=given["ctc"],
    )


def link_and_summarise(
    console: Console, options: "TrackOptions", linking: "LinkOptions", screen: "Screen"
) -> None:
    from segshift.jobs._link import link_file

    if linking.counting:
        reading = with_bands_of_model(options.reading, linking.counting, linking.model_path)
        options = options._replace(reading=reading)
    tally, source = link_file(options, linking, console, screen), name_of(options.source)
    fps = tally.frames / tally.seconds if tally.seconds else 0.0
    record = {
        "input": source,
        "algo": options.algo,
        "bandwidth": None,
        "targets": len(tally.ids),
        "frames": tally.frames,
        "lost": 0,
        "seconds": round(tally.seconds, 6),
        "fps": round(fps, 1),
        "boxes": options.box_files([1]),
        "output": options.video_path,
        "codec": options.video_path and CODECS[options.video_path.suffix.lower()].name,
        "masks": options.masks_path,
        "cutout": None,
        "shapes": options.shapes_path,
        "dropped": tally.dropped,
        "total_seconds": round(total := seconds_running(), 3),
        "detections": linking.detections,
        "objects": tally.objects,
        "filled": tally.filled,
        "divisions": tally.divisions,
        "labels": linking.labels_path,
        "table": linking.table_path,
        "tracks": linking.tracks_path,
        "ctc": linking.ctc_path,
        "doubts": [*map(as_flags, tally.doubts)],
    }
    written = *options.files([1]), *linking.files, options.masks_path, linking.ctc_path
    divisions = f" with {counted(tally.divisions, 'division')}" * bool(tally.divisions)
    dropped = f", {tally.dropped} dropped" * bool(tally.dropped)
    sentence = (
        f"{source}: {counted(len(tally.ids), 'track')}{divisions} through "
        f"{counted(tally.frames, 'frame')}{dropped} ({options.algo}, {fps:.0f} fps; {total:.1f} s "
        f"in all); wrote {', '.join(map(str, filter(None, written)))}"
    )
    if tally.read_error:
        record["error"] = str(tally.read_error)
        console.error(
            f"{source}: {tally.read_error} The results up to frame {tally.last} were kept."
        )
    for doubt in tally.doubts:
        console.advise(f"Warning: {source}: {doubt}")
    console.report(record, sentence)
