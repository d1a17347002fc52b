"""Writing a U-Net as an ONNX file that `segshift.networks` runs on OpenCV 4 and 5.

OpenCV 4 cannot crop one layer to another's size, so the input must halve evenly.
"""

import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from itertools import count, takewhile
from pathlib import Path

import numpy as np
import onnx
from onnx import helper, numpy_helper

from segshift._types import Array

_DECLARED_SIDE = 256  # OpenCV 4 needs one to load the file; any other size runs too
_DOUBLING = {
    "mode": "nearest",
    "nearest_mode": "floor",
    "coordinate_transformation_mode": "asymmetric",
}


def write_unet(path: Path, weights: Mapping[str, Array], heads: Mapping[str, int]) -> None:
    """The shape follows from the names: `down2.0.weights` are the first at the third scale.

    `heads` has each output's layer, and the scale that it reads. At 0 that is the network's end;
    at a coarser one, the sum of the way down and the way up. A network may have no way up.
    """
    nodes: list[onnx.NodeProto] = []

    def node(kind: str, *inputs: str, named: str = "", **settings: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [named or f"{kind}{len(nodes)}"], **settings))
        return nodes[-1].output[0]

    def filtered(layer: str, planes: str, named: str = "") -> str:
        filters = f"{layer}.weights", f"{layer}.bias"
        side = weights[filters[0]].shape[2]
        shape = {"pads": [side // 2] * 4, "kernel_shape": [side, side]}
        return node("Conv", planes, *filters, named=named, **shape)

    def block(name: str, planes: str) -> str:
        for step in takewhile(lambda step: f"{name}.{step}.bias" in weights, count()):
            planes = node("Relu", filtered(f"{name}.{step}", planes))
        return planes

    scales = list(takewhile(lambda scale: f"down{scale}.0.bias" in weights, count()))
    planes, pyramid = block("down0", "planes"), []
    for scale in scales[1:]:
        pyramid.append(planes)
        halved = node("MaxPool", pyramid[-1], kernel_shape=[2, 2], strides=[2, 2])
        planes = block(f"down{scale}", halved)
    scale = scales[-1]
    for level in takewhile(lambda level: f"up{level}.0.bias" in weights, count()):
        scale -= 1
        doubled = node("Resize", planes, "", "twice", **_DOUBLING)
        pyramid[scale] = node("Add", pyramid[scale], doubled)
        planes = block(f"up{level}", pyramid[scale])
    pyramid[0] = planes

    inputs = [_declared("planes", weights["down0.0.weights"].shape[1], _DECLARED_SIDE)]
    outputs = [
        _declared(filtered(head, pyramid[scale], head), len(weights[f"{head}.bias"]), None)
        for head, scale in heads.items()
    ]
    constants = {**weights, "twice": np.array([1, 1, 2, 2])} if "up0.0.bias" in weights else weights
    tensors = [numpy_helper.from_array(np.float32(one), name) for name, one in constants.items()]
    graph = helper.make_graph(nodes, path.stem, inputs, outputs, tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, origin())
    onnx.save(model, path)


def read_unet(path: Path) -> dict[str, Array]:
    """Return the weights that `write_unet` was given."""
    tensors = onnx.load(path, load_external_data=False).graph.initializer
    return {one.name: numpy_helper.to_array(one) for one in tensors}


@cache
def origin() -> dict[str, str]:
    """Return the commit and the command of this fit, without the folders of this machine."""
    git = ["git", "-C", str(Path(__file__).parent), "rev-parse", "--short", "HEAD"]
    commit = subprocess.run(git, capture_output=True, text=True).stdout.strip()
    return {"commit": commit, "command": " ".join(Path(one).name for one in sys.argv)}


def _declared(name: str, channels: int, side: int | None) -> onnx.ValueInfoProto:
    sides = [side or f"{name}_{axis}" for axis in "yx"]
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, channels, *sides])
