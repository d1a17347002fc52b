"""Late stages of the main jobs, run by themselves on made-up arrays.

On a first run, other processes compile these while the command is busy with the early ones.
Each imports only what it needs.
"""

import numpy as np


def _moving_cells() -> None:
    from segshift.modes._gridshift import rehearse_moves

    rehearse_moves()


def _listing_colours() -> None:
    from segshift.modes._cell_table import DenseTable, dense_neighbours

    dense_neighbours(
        DenseTable.of([0.0] * 3, [5] * 3, 1), np.zeros((0, 3)), 0, *np.zeros((2, 1), "u4")
    )


def _merging_pieces() -> None:
    from segshift.segmentation._merging import build_graph, fitted_model, merge
    from segshift.segmentation._superpixels import Cues

    cues = Cues(np.zeros((4, 4), np.float32), np.zeros((1, 1, 8), np.float32))
    pieces = np.arange(1, 17, dtype=np.int32).reshape(4, 4)
    merge(build_graph(pieces, np.zeros((3, 4, 4), np.float32), cues), fitted_model())


def _enlarging_pieces() -> None:
    from segshift.segmentation._labels import Partition
    from segshift.segmentation._superpixels import enlarge

    small = Partition(np.array([[1, 2]], np.int32), np.ones(2), np.zeros((2, 3)))
    enlarge(small, np.zeros((2, 4, 3), np.uint8), None, 5)


def _filtering() -> None:
    from segshift.tracking._features import BLOCKS, CHANNELS, Pose, Window
    from segshift.tracking._filter import CorrelationFilter, strongest_mode

    spectra = np.ones((CHANNELS, BLOCKS * (BLOCKS // 2 + 1)), np.complex64)
    CorrelationFilter(Window(Pose(0, 0, 9, 9)), spectra).respond(spectra)
    strongest_mode(np.ones((BLOCKS, BLOCKS), np.float32))


STAGES = {
    "moving": _moving_cells,
    "listing": _listing_colours,
    "merging": _merging_pieces,
    "enlarging": _enlarging_pieces,
    "filtering": _filtering,
}
STAGES_OF = {
    "regions": ["moving", "merging", "enlarging"],
    "fused": ["filtering"],
    "objects": ["moving"],
    "gridshift": ["moving", "listing"],
    "meanshift++": ["moving", "listing"],
}
