"""Write a U-Net as an ONNX file that `segshift.networks` runs on OpenCV 4 and 5.

OpenCV 4 cannot crop one layer to another's size, so the input must halve evenly.
"""

from collections.abc import Mapping
from itertools import count, takewhile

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


def unet_graph(weights: Mapping[str, Array], heads: Mapping[str, int]) -> onnx.GraphProto:
    """Return the graph that the names describe: `down2.0.weights` begin the third scale.

    `heads` has each output's layer, and the scale that it reads. At 0 that is the network's end;
    at a coarser one, the sum of the way down and the way up. A network may have no way up.
    """
    nodes: list[onnx.NodeProto] = []

    def node(kind: str, *inputs: str, named: str = "", **settings: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [named or f"{kind}{len(nodes)}"], **settings))
        return str(nodes[-1].output[0])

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
    return helper.make_graph(nodes, "unet", inputs, outputs, tensors)


def onnx_file(graph: onnx.GraphProto, properties: Mapping[str, str]) -> bytes:
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, dict(properties))
    return bytes(model.SerializeToString())


def weights_in(content: bytes) -> dict[str, Array]:
    """Return the weights that `unet_graph` was given for a file."""
    tensors = onnx.load_model_from_string(content).graph.initializer
    return {one.name: numpy_helper.to_array(one) for one in tensors}


def _declared(name: str, channels: int, side: int | None) -> onnx.ValueInfoProto:
    sides = [side or f"{name}_{axis}" for axis in "yx"]
    return helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, channels, *sides])
