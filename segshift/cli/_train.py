"""Declare the options of `train`, and report the scores before and after."""

import time
from pathlib import Path
from typing import Annotated

from segshift._errors import counted
from segshift.cli._console import running
from segshift.cli._options import Bands, JsonFlag, MaxPixels, NoData, Threads, reading_of
from segshift.cli._parsing import Argument, Option, sections
from segshift.training._options import DEFAULT_STEPS, TrainOptions, require_training


@sections({"Common options": "--output --partial --model --steps --seed"})
def train(
    images: Annotated[Path, Argument(metavar="IMAGES", help="A folder of images, or one image.")],
    labels: Annotated[
        Path,
        Argument(
            metavar="LABELS",
            help="A folder or a file: label maps, black and white masks, COCO, GeoJSON or ImageJ "
            "ROIs, named like the images or with _masks, _label or _seg.",
        ),
    ],
    output: Annotated[
        Path, Option("-o", "--output", metavar="MODEL", help="The model to write, an .onnx file.")
    ] = Path("model.onnx"),
    model: Annotated[
        Path | None,
        Option(metavar="START", help="An earlier model to go on from. [default: the shipped one]"),
    ] = None,
    partial: Annotated[
        bool,
        Option("--partial", help="Only some objects are labelled; the rest is unknown."),
    ] = False,
    steps: Annotated[int, Option(metavar="N", help="How long to train.")] = DEFAULT_STEPS,
    seed: Annotated[int, Option(metavar="N", help="The same one gives the same model.")] = 0,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Teach --algo objects your own objects, from a few labelled images.

    It holds some of them out, and prints the score on those before and after. It takes a few
    minutes; Ctrl-C keeps the best model so far.

    \b
    Examples:
      segshift train few/ labels/ -o mine.onnx
      segshift train few/ outlines.json -o mine.onnx --partial --bands 2,4
    """
    start = time.perf_counter()
    reading = reading_of(None, max_pixels, bands, nodata)
    options = TrainOptions(partial=partial, steps=steps, seed=seed)
    require_training()

    from segshift.jobs._train import Files, train_files

    with running(images, as_json, algo="objects") as console:
        if trained := train_files(Files(images, labels, output, model), reading, options, console):
            record = {"input": images, "labels": labels, "output": output, **trained.scores}
            record |= {"diameter": trained.diameter, "bands": trained.bands, **trained.settings}
            record |= {"seconds": round(time.perf_counter() - start, 1)}
            scores = "not scored"
            if count := trained.scores["held_out_objects"]:
                scores = "ap50 {ap50_before:.2f} before and {ap50_after:.2f} after".format_map(
                    record
                )
                scores += f", on {counted(count, 'held-out object')}"
            sentence = f"{images}: {scores} (diameter {trained.diameter:g} px); wrote {output}"
            console.report(record, sentence)
