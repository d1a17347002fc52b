"""Declare the options of `select-bandwidth`, and print the sweep and the command to run next."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np

from segshift._errors import UsageError, counted
from segshift._options import fields_in
from segshift.bandwidth._options import IMAGE_METHODS, BandwidthChoice, SelectionOptions
from segshift.cli._console import (
    Console,
    as_setting,
    command_line,
    emit,
    escaped,
    print_columns,
    running,
    say,
)
from segshift.cli._options import (
    Alpha,
    Bands,
    Columns,
    Decimal,
    ExactFlag,
    Features,
    HeaderFlag,
    JsonFlag,
    MaskFile,
    MaxDimensions,
    MaxDistance,
    MaxMemory,
    MaxPixels,
    MaxPoints,
    MergeDistance,
    Metric,
    Neighbors,
    NoData,
    Page,
    SpatialBandwidth,
    StandardizeFlag,
    Threads,
    Units,
    Weights,
    choice,
    kernel_option,
    listed,
    reading_of,
)
from segshift.cli._parsing import Argument, Option, sections
from segshift.modes._options import CommonSeekerOptions
from segshift.segmentation._options import WITH_BANDWIDTH

if TYPE_CHECKING:
    from segshift.jobs._select_bandwidth import SelectBandwidthOptions, Selected

_BAR_WIDTH = 24  # characters
_SCORE_NAMES = {"silhouette": "silhouette", "stability": "lasts"}  # else it is covering
_TITLES = {"ari": "ARI", "ami": "AMI"}

# Points without any clusters come up to about these scores.
_CHANCE_SILHOUETTE = 0.4
_CHANCE_SILHOUETTE_ON_A_LINE = 0.6
_CHANCE_LIFETIME = 1.3


@sections(
    {
        "Common options": "--method --algo --truth --output --plot",
        "The sweep": "--range --steps --domains",
        "Seekers": "--standardize --kernel --exact --alpha --merge-distance --max-distance "
        "--max-memory",
        "Seekers on images": "--units --features --spatial-bandwidth",
        "Seekers on tables": "--metric --neighbors",
    }
)
def select_bandwidth(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="An image, a folder of them, or a table; - for stdin.")
    ],
    method: Annotated[
        str | None,
        choice(
            IMAGE_METHODS,
            "The result most like that of regions, the best separated clusters, those that last, "
            "or a bandwidth for each point. [default: regions for an image, else silhouette]",
        ),
    ] = None,
    algo: Annotated[
        str | None, listed(WITH_BANDWIDTH, "A", "[default: gridshift; balloon for adaptive]")
    ] = None,
    ranges: Annotated[
        str | None,
        Option(
            "--range",
            metavar="LO:HI",
            help="The bandwidths to try. adaptive takes one for all domains, or a list. "
            "[default: from the data; 10:30 pixels and levels for adaptive on an image]",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many to try. [default: 14 to 32; adaptive 9 for an image, 17 for a table]",
        ),
    ] = None,
    domains: Annotated[
        str | None,
        Option(
            metavar="A,B+C",
            help="adaptive: the axes or groups of axes that take turns, or joint for one group. "
            "[default: x,y,r,g,b for an image; joint for a table]",
        ),
    ] = None,
    truth: Annotated[
        str | None,
        Option(
            metavar="PATH|COL",
            help="For images: label maps or .mat files, whose covering then chooses. For a table: "
            "a column of known classes, to score ARI and AMI against.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The sweep as .csv; for adaptive, the bandwidths. [default: NAME_bandwidths.npz]",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="A picture of the sweep, or maps of the bandwidths."),
    ] = None,
    kernel: Annotated[str | None, kernel_option("as in segment and cluster")] = None,
    exact: ExactFlag = False,
    alpha: Alpha = None,
    merge_distance: MergeDistance = None,
    max_distance: MaxDistance = None,
    max_memory: MaxMemory = None,
    standardize: StandardizeFlag = False,
    units: Units = None,
    features: Features = None,
    spatial_bandwidth: SpatialBandwidth = None,
    mask: MaskFile = None,
    page: Page = None,
    bands: Bands = None,
    nodata: NoData = None,
    max_pixels: MaxPixels = None,
    columns: Columns = None,
    weights: Weights = None,
    metric: Metric = None,
    neighbors: Neighbors = None,
    header: HeaderFlag = None,
    decimal: Decimal = None,
    max_points: MaxPoints = None,
    max_dimensions: MaxDimensions = None,
    threads: Threads = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose -h for an image, a folder of images or a table, and print the command to run next.

    \b
    Examples:
      segshift select-bandwidth photo.jpg --plot sweep.png
      segshift select-bandwidth images/train --truth groundTruth/train
    """
    from segshift.jobs._cluster import TableSource
    from segshift.jobs._select_bandwidth import SelectBandwidthOptions

    selection = SelectionOptions(
        method=method, range=_parse_ranges(ranges), steps=steps, domains=domains
    )
    options = SelectBandwidthOptions(
        table=TableSource(
            source,
            columns or [],
            weights,
            truth,
            standardize,
            header,
            decimal,
            max_points,
            max_dimensions,
        ),
        of_both={"algo": selection.algo_for(algo), **fields_in(CommonSeekerOptions, locals())},
        of_images={"units": units, "features": features, "spatial_bandwidth": spatial_bandwidth},
        of_tables={"metric": metric, "neighbors": neighbors},
        mask=mask,
        reading=reading_of(page, max_pixels, bands, nodata),
        output=output,
        plot=plot,
    )
    if output is None and selection.is_adaptive:
        options = options._replace(output=Path(f"{options.table.name.stem}_bandwidths.npz"))

    from segshift.jobs._select_bandwidth import select_for_file

    with running(options.table.name, as_json) as console:
        _summarise(console, options, select_for_file(options, selection, console))


def _parse_ranges(text: str | None) -> list[tuple[float, float]] | None:
    if text is None:
        return None
    try:
        pairs = (one.split(":") for one in text.split(","))
        return [(float(low), float(high)) for low, high in pairs]
    except ValueError:
        raise UsageError(f"--range must be LO:HI, as in 0.1:2, not {text!r}.") from None


def _next_command(
    command: str,
    options: "SelectBandwidthOptions",
    given: Mapping[str, object],
    choice: BandwidthChoice,
) -> list[str]:
    """Return the words of the command that reproduces the choice, with the `given` options."""
    words = ["segshift", command, _as_argument(options.table.path)]
    for name, value in given.items():
        flag = "--" + name.replace("_", "-")
        if name == "header" and value is False:
            words.append("--no-header")
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False:
            for one in value if isinstance(value, list) else [value]:
                words += [flag, str(one)]
    if choice.bandwidths is not None:
        return [*words, "--bandwidths", str(options.output)]
    return [*words, "-h", f"{choice.bandwidth:.12g}"]


def _as_argument(path: Path) -> str:
    """Return the path spelt so that it is not taken for a flag."""
    name = str(path)
    return os.curdir + os.sep + name if name.startswith("-") and name != "-" else name


def _summarise(console: Console, options: "SelectBandwidthOptions", selected: "Selected") -> None:
    choice, seconds, scores, command, given, dimensions, images = selected
    is_image, source = command == "segment", options.table.name
    line = command_line(_next_command(command, options, given, choice))
    record = {
        "input": source,
        "method": choice.method,
        "algo": choice.algo,
        "bandwidth": choice.bandwidth,
        "clusters": choice.clusters,
        "seconds": round(seconds, 6),
        "candidates": choice.candidates.tolist(),
        "cluster_counts": choice.cluster_counts.tolist(),
        "scores": choice.scores.tolist(),
        "eligible": choice.eligible.tolist(),
        "domains": choice.domains,
        "one_cluster": choice.one_cluster,
        "at_range_end": choice.at_range_end,
        **scores,
        "command": line,
        "output": options.output,
        "plot": options.plot,
    }
    of_folder = ""
    if images:
        record |= {"images": images[0], "failed": images[1]}
        of_folder = f" in the median of {counted(images[0], 'image')}"
        of_folder += f", with {images[1]} left out" * bool(images[1])
    noun, files = "segment" if is_image else "cluster", [options.output, options.plot]
    is_varying = choice.bandwidths is not None
    setting = as_setting(choice.bandwidth, chosen_by=None, is_varying=is_varying)
    sentence = (
        f"{source}: {setting} {'give' if is_varying else 'gives'} {counted(choice.clusters, noun)}"
        f"{of_folder} ({choice.algo}, chosen by {choice.method} in {seconds:.2f} s)"
        + "".join(f"; {_TITLES.get(name, name)} {value:.3f}" for name, value in scores.items())
        + f"; wrote {', '.join(str(path) for path in files if path)}" * any(files)
    )
    if not console.as_json:
        print_columns(_sweep_rows(choice, noun) if choice.domains is None else _domain_rows(choice))
        emit()
    console.report(record, sentence)
    if not console.as_json:
        emit(f"Next: {escaped(line)}")
    if warning := _range_warning(choice) or (not is_image and _chance_warning(choice, dimensions)):
        say(f"Warning: {warning}")


def _sweep_rows(choice: BandwidthChoice, noun: str) -> list[list[str]]:
    is_factor = choice.method == "stability"
    heights = np.log(choice.scores) if is_factor else choice.scores
    bars = (
        np.clip(heights / (heights.max(where=choice.eligible, initial=0) or 1), 0, 1) * _BAR_WIDTH
    )
    rows = [["-h", f"{noun}s", _SCORE_NAMES.get(choice.method, "covering"), ""]]
    for step, bandwidth in enumerate(choice.candidates):
        score = f"x{choice.scores[step]:.2f}" if is_factor else f"{choice.scores[step]:.3f}"
        bar = "#" * round(bars[step]) if choice.eligible[step] else "ruled out"
        bar += " <- chosen" * bool(bandwidth == choice.bandwidth)
        rows.append([f"{bandwidth:.12g}", str(choice.cluster_counts[step]), score, bar])
    width = max(len(row[-1]) for row in rows)
    return [[*row[:-1], row[-1].ljust(width)] for row in rows]


def _domain_rows(choice: BandwidthChoice) -> list[list[str]]:
    rows = [["domain", "bandwidth", "clusters", "chosen by", " " * _BAR_WIDTH]]
    for turn, names in enumerate(choice.domains or ()):
        for step, bandwidth in enumerate(choice.candidates[turn]):
            share, name = choice.scores[turn, step], escaped("+".join(names))[:30] * (step == 0)
            percent = f"{share:.0%}" if choice.eligible[turn, step] else "-"
            bar = ("#" * round(share * _BAR_WIDTH)).ljust(_BAR_WIDTH)
            rows.append(
                [name, f"{bandwidth:g}", str(choice.cluster_counts[turn, step]), percent, bar]
            )
    return rows


def _range_warning(choice: BandwidthChoice) -> str | None:
    span = f"from {choice.candidates.min():g} to {choice.candidates.max():g}"
    if choice.one_cluster:
        outliers = ", apart from outliers," * bool(choice.cluster_counts.max() > 1)
        return f"the data has one cluster{outliers} at every scale {span}."
    if choice.at_range_end:
        best = "the best value lies" if choice.domains is None else "most of a domain's choices lie"
        return f"{best} at an end of the range {span}. Try a wider --range."
    return None


def _chance_warning(choice: BandwidthChoice, dimensions: int) -> str | None:
    if choice.domains is not None:
        return None
    best = choice.scores[choice.candidates == choice.bandwidth][0]
    chance = _CHANCE_SILHOUETTE if dimensions > 1 else _CHANCE_SILHOUETTE_ON_A_LINE
    if best < (chance if choice.method == "silhouette" else _CHANCE_LIFETIME):
        return (
            "no result scores better than noise would. The data may be one cluster at every scale."
        )
    return None
