"""`segshift track`: saying what came of it."""

from segshift._errors import counted
from segshift._runtime._process import seconds_running
from segshift.cli._console import Console
from segshift.io._files import name_of
from segshift.io._frames import CODECS
from segshift.jobs._track import Tally, TrackOptions


def summarise(console: Console, request: TrackOptions, tally: Tally) -> None:
    targets, fps = len(tally.ids), (tally.frames - 1) / tally.seconds if tally.seconds else 0.0
    codec = CODECS[request.video_path.suffix.lower()].name if request.video_path else None
    record = {
        "input": (source := name_of(request.source)),
        "algo": request.algo,
        "bandwidth": request.bandwidth,
        "targets": targets,
        "frames": tally.frames,
        "lost": tally.lost,
        "seconds": round(tally.seconds, 6),
        "fps": round(fps, 1),
        "boxes": request.box_files(tally.ids),
        "output": request.video_path,
        "codec": codec,
        "masks": request.masks_path,
        "cutout": request.cutout_path,
        "shapes": request.shapes_path,
        "dropped": tally.dropped,
        "total_seconds": round(total := seconds_running(), 3),
    }
    written = [
        f"{path} ({codec})" if path == request.video_path else str(path)
        for path in [*request.files(tally.ids), *request.folders]
    ]
    lost = f", lost in {tally.lost}" if tally.lost else ""
    lost += f", {tally.dropped} dropped" if tally.dropped else ""
    sentence = (
        f"{source}: {counted(targets, 'target')} through {counted(tally.frames, 'frame')}"
        f"{lost} ({request.algo}, {fps:.0f} fps; {total:.1f} s in all); wrote {', '.join(written)}"
    )
    if tally.break_off:
        record["error"] = str(tally.break_off)
        kept = f"The results up to frame {tally.last} were kept."
        console.error(f"{source}: {tally.break_off} {kept}")
    console.report(record, sentence)
