from itertools import islice

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="needs the extra train")

from segshift.networks._network import Network  # noqa: E402
from segshift.training import _loop  # noqa: E402
from segshift.training._export import onnx_file, unet_graph, weights_in  # noqa: E402
from segshift.training._unet import Head, UNet  # noqa: E402

PLANES = torch.randn(4, 2, 16, 16, generator=torch.Generator().manual_seed(0))


def small_network(seed=0):
    torch.manual_seed(seed)
    return UNet([(2, 4), (4, 8, 4)], [(4, 4)], {"out": Head(0, 4, 1)})


def test_a_network_is_the_same_in_opencv_and_when_loaded_again():
    network = small_network()
    network(PLANES)  # gives the normalisation statistics
    content = onnx_file(unet_graph(network.eval().weights(), network.scales), {})
    expected = network(PLANES)["out"].detach().numpy()
    np.testing.assert_allclose(
        Network(content, ["out"]).run(PLANES[0].numpy())[0], expected[0], atol=2e-3
    )
    other = small_network(1)
    other.load(weights_in(content), PLANES)
    for is_training in False, True:
        np.testing.assert_allclose(
            other.train(is_training)(PLANES)["out"].detach(), expected, atol=5e-3
        )


def test_a_fit_that_was_cut_off_goes_on_as_if_it_had_not_been(tmp_path, monkeypatch):
    def fit():
        network = small_network()
        filters, others = network.split_parameters()
        losses = [lambda: (network(PLANES)["out"] - PLANES[:, :1]).square().mean()]
        checkpoint = tmp_path / "checkpoint", network
        return _loop.descend(
            others, losses, 40, rate=0.03, decay=0, filters=filters, checkpoint=checkpoint
        )

    monkeypatch.setattr(_loop, "_SAVED", 10)
    whole = list(fit())
    assert whole[-1][1] < whole[0][1] / 3
    assert list(islice(fit(), 25)) == whole[:25]
    assert list(fit()) == whole[20:]
    assert not list(tmp_path.iterdir())
