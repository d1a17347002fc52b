"""A priority queue whose prices can change: a binary tree in which the cheaper child wins."""

from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel
from segshift._types import Array, u32


class Tournament(NamedTuple):
    prices: Array  # of each item; infinite for one that is out of the queue
    winners: Array  # the cheapest item below each node, the first of equals; node 1 is the root


def new_tournament(count: int) -> Tournament:
    size = 1 << max(count - 1, 1).bit_length()
    prices, winners = np.full(size, np.inf, np.float32), np.empty(2 * size, np.uint32)
    for depth in range(size.bit_length()):
        winners[1 << depth : 2 << depth] = np.arange(0, size, size >> depth)
    return Tournament(prices, winners)


@inner_kernel
def set_price(queue: Tournament, item: int, price: float) -> None:
    prices, winners = queue
    prices[item] = price
    node = u32((len(prices) + item) >> 1)
    while node:
        left, right = winners[u32(2 * node)], winners[u32(2 * node + 1)]
        winner = left if prices[left] <= prices[right] else right
        if winner == winners[node] and winner != item:
            break
        winners[node] = winner
        node = u32(node >> 1)
