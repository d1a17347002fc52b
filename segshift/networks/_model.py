"""Read, check and save the models of `objects`: the shipped one, and those that users train.

A user's model is an ONNX file whose properties hold its settings, each as JSON:

- `segshift_format_version`: 1.
- `diameter`, `working_diameter`: the labelled objects' typical size in their images, and as the
  network sees them.
- `bands`, `axes`, `takes_grey`: the chosen bands, or null; the matrix from those to the network's
  components; and whether a model for colour takes grey images too.
- `confidence`: the weights of its two layers.
- `scores`, `settings`, `notes`: as `Model` has them.
- `graph_crc32`: the network's checksum.
"""

import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from segshift._errors import InputError, OptionError
from segshift._types import Array
from segshift.io._files import write_bytes
from segshift.networks._network import FITTED, Network

FORMAT_KEY, FORMAT_VERSION = "segshift_format_version", 1
CONFIDENCE_PATH = FITTED / "confidence.npz"
MAPS = 5  # that a network gives: inside, x, y, contact and sureness, for each of 2x2 pixels
_MOST_BYTES = 2**26
_NOT_OURS = "It is not a model that segshift train wrote"

# The fields of ONNX's messages that a model may have, by their numbers in onnx.proto. A tensor that
# lies in another file needs further ones, as do subgraphs and functions, where it might hide.
_Fields = Mapping[int, "_Fields | None"]
_TENSOR: _Fields = dict.fromkeys([1, 2, 8, 9])  # shape, type, name and raw data
_ATTRIBUTE: _Fields = dict.fromkeys([1, 3, 4, 8, 20])  # name, integer, text, integers and type
_NODE: _Fields = {**dict.fromkeys([1, 2, 3, 4]), 5: _ATTRIBUTE}  # inputs, outputs, name, operator
_GRAPH: _Fields = {**dict.fromkeys([2, 11, 12]), 1: _NODE, 5: _TENSOR}  # name, inputs and outputs
_GRAPH_FIELD, _PROPERTY_FIELD, _TENSOR_FIELD, _NAME_FIELD, _DATA_FIELD = 7, 14, 5, 8, 9
_MODEL: _Fields = {**dict.fromkeys([*range(1, 9), _PROPERTY_FIELD]), _GRAPH_FIELD: _GRAPH}


class Lesson(NamedTuple):
    """A lesson says how a trained network must be shown its images."""

    diameter: float  # of the labelled objects, in their images' pixels
    working_diameter: float  # at which the network learnt to see them
    axes: Array  # (bands, components) in place of each image's own principal axes
    bands: tuple[int, ...] | None = None  # that were chosen in the files
    takes_grey: bool = False  # whether it has seen grey images beside those in colour


@dataclass(eq=False)
class Voter:
    """A voter is all that `objects` needs of a model."""

    network: Network
    perceptron: Sequence[Array]  # of the confidence: each of two layers' weights and bias
    lesson: Lesson | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a worker load each network once, and the shipped one from its own files."""
        source = self.network.source
        return (_cached_voter, (source,)) if isinstance(source, bytes) else (shipped_voter, ())


class Model:
    """A model finds one kind of object. `train` and `load_model` return one for `segment`.

    Attributes:
        diameter: The typical size of the objects that it learnt from, in pixels.
        bands: The bands that were chosen for training, from 1, or None. `segment` chooses the same
            unless it is given others.
        band_count: How many bands it looks at.
        scores: `ap50_before` and `ap50_after` training, on the `held_out_objects`. The two are
            None if there were too few objects to hold any out.
        settings: Of its training: the numbers of `images` and `objects`, the `steps` taken and the
            `kept_step` whose weights it has, the `seed`, and whether the labels were `partial`.
        notes: The warnings that its training gave.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> labels = segshift.segment(data.coins(), algo="objects").labels
        >>> model = segshift.train([data.coins()], [labels], steps=2)
        >>> model.band_count, model.settings["steps"]
        (1, 2)
    """

    def __init__(self, content: bytes) -> None:
        properties = _checked_properties(content)
        try:
            self._voter = _voter_from(content, properties)
            self.scores: dict[str, Any] = dict(properties["scores"])
            self.settings: dict[str, Any] = dict(properties["settings"])
            self.notes: tuple[str, ...] = tuple(properties["notes"])
        except (KeyError, OverflowError, TypeError, ValueError):
            raise InputError("Its settings are damaged. Train it again.") from None
        lesson = self._voter.lesson
        assert lesson is not None
        self.diameter, self.bands, self.band_count = lesson.diameter, lesson.bands, len(lesson.axes)
        self._content = content
        _require_votes(self._voter.network, lesson)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one ONNX file."""
        write_bytes(Path(path), self._content)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._content,)

    def __repr__(self) -> str:
        return f"Model(diameter={self.diameter:g}, bands={self.bands}, scores={self.scores})"


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model that `train` made. It needs no PyTorch, and no other file is ever opened.

    Returns:
        The `Model`, for `segment` or for `train` to go on from.

    Raises:
        InputError: If the file is something else, is damaged, or has a later format.

    Examples:
        >>> import segshift
        >>> from skimage import data
        >>> labels = segshift.segment(data.coins(), algo="objects").labels
        >>> model = segshift.train([data.coins()], [labels], steps=2)
        >>> model.save("coins.onnx")
        >>> segshift.load_model("coins.onnx").diameter == model.diameter
        True
    """
    with Path(path).open("rb") as file:
        return Model(file.read(_MOST_BYTES))


def as_model(model: Model | str | os.PathLike[str] | None) -> Model | None:
    """Return the model that an option holds or names."""
    if isinstance(model, str | os.PathLike):
        return load_model(model)
    if model is None or isinstance(model, Model):
        return model
    raise OptionError(f"`model` must be a Model or its file's path, not {type(model).__name__}.")


def voter_of(model: Model | None) -> Voter:
    return shipped_voter() if model is None else model._voter


@cache
def shipped_voter() -> Voter:
    with np.load(CONFIDENCE_PATH) as file:
        perceptron = [file[name] for name in ("hidden", "hidden_bias", "output", "output_bias")]
    return Voter(Network(FITTED / "votes.onnx", ["votes"]), perceptron)


@lru_cache(maxsize=2)
def _cached_voter(content: bytes) -> Voter:
    return voter_of(Model(content))


def properties_of(
    graph: bytes, lesson: Lesson, perceptron: Sequence[Array], **record: object
) -> dict[str, str]:
    """Return the properties that make a `Model` of a serialised graph."""
    values = {FORMAT_KEY: FORMAT_VERSION, **lesson._asdict(), **record}
    values |= {"confidence": perceptron, "graph_crc32": zlib.crc32(graph)}
    return {name: json.dumps(one, default=np.ndarray.tolist) for name, one in values.items()}


def _voter_from(content: bytes, properties: Mapping[str, Any]) -> Voter:
    sizes = np.array([properties["diameter"], properties["working_diameter"]], float)
    axes, bands = np.array(properties["axes"], float), properties["bands"]
    perceptron = [np.array(one, np.float32) for one in properties["confidence"]]
    hidden, *others = perceptron
    is_whole = (
        all(np.isfinite(one).all() for one in (sizes, axes, *perceptron))
        and min(sizes) > 0
        and axes.ndim == hidden.ndim == 2
        and len(hidden) == len(shipped_voter().perceptron[0])
        and [one.shape for one in others] == [hidden.shape[1:], hidden.shape[1:], (1,)]
        and axes.size
        and (bands is None or (len(set(bands)) == len(axes) and min(bands) >= 1))
    )
    if not is_whole:
        raise ValueError
    bands = None if bands is None else tuple(map(int, bands))
    lesson = Lesson(float(sizes[0]), float(sizes[1]), axes, bands, bool(properties["takes_grey"]))
    return Voter(Network(content, ["votes"]), perceptron, lesson)


def _require_votes(network: Network, lesson: Lesson) -> None:
    """Run the network once, so that it cannot fail in the middle of a job."""
    planes = np.zeros((3 + max(lesson.axes.shape[1], 3), 8, 8), np.float32)
    with suppress(cv2.error, KeyError, TypeError, ValueError, ZeroDivisionError):
        graph = dict(_fields(memoryview(network.content())))[_GRAPH_FIELD]
        tensors = (dict(_fields(one)) for number, one in _fields(graph) if number == _TENSOR_FIELD)
        sizes = {bytes(one[_NAME_FIELD]): len(one[_DATA_FIELD]) for one in tensors}
        # OpenCV would take any number of planes without complaint.
        if sizes[b"down0.0.weights"] == 9 * len(planes) * sizes[b"down0.0.bias"]:
            (votes,) = network.run(planes)
            if votes.shape == (4 * MAPS, 8, 8) and np.isfinite(votes).all():
                return
    raise InputError("The model's network does not fit its settings. Train it again.")


def _checked_properties(content: bytes) -> dict[str, Any]:
    """Return a model's settings, after making sure that OpenCV may be given its graph.

    The onnx package would take longer to import than a count takes.
    """
    try:
        fields = list(_fields(memoryview(content)))
        pairs = [dict(_fields(one)) for number, one in fields if number == _PROPERTY_FIELD]
        texts = {str(one[1], "utf-8"): str(one.get(2, b""), "utf-8") for one in pairs}
        version = int(texts[FORMAT_KEY])
    except (IndexError, KeyError, ValueError):
        raise InputError(f"{_NOT_OURS}, or it is cut short.") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"The model has format version {version}, and this segshift reads those up to "
            f"{FORMAT_VERSION}. Upgrade segshift."
        )
    properties = {}
    for name, text in texts.items():
        with suppress(ValueError, RecursionError):  # other tools may add plain text
            properties[name] = json.loads(text)
    if not _has_only(memoryview(content), _MODEL):
        raise InputError(f"{_NOT_OURS}: it has other parts, such as data in other files.")
    graph = b"".join(one for number, one in fields if number == _GRAPH_FIELD)
    if zlib.crc32(graph) != properties.get("graph_crc32"):
        raise InputError("The model's network is damaged, or was changed after its training.")
    return properties


def _has_only(message: memoryview, allowed: _Fields) -> bool:
    try:
        return all(
            (inner := allowed[number]) is None or _has_only(value, inner)
            for number, value in _fields(message)
        )
    except (IndexError, KeyError, ValueError):
        return False


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Yield the number and the bytes of each field of a protocol buffer. An integer has none."""
    place = 0

    def varint() -> int:
        nonlocal place
        value = 0
        for shift in range(0, 70, 7):
            byte, place = message[place], place + 1
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise ValueError

    while place < len(message):
        (number, wire_type), value = divmod(varint(), 8), varint()
        length = {0: 0, 2: value}[wire_type]
        if place + length > len(message):
            raise ValueError
        yield number, message[place : place + length]
        place += length
