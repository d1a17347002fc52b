"""A k-d tree finds neighbours for the seekers that work on samples."""

import math
from typing import NamedTuple

import numpy as np

from segshift._runtime._jit import inner_kernel, kernel
from segshift._runtime._parallel import in_parallel, spans
from segshift._types import Array, Labels, i64, u32, u64
from segshift.modes._kernels import TIE

_LEAF_POINTS = 32
_QUERIES_AT_ONCE = 4096

START, END, _SKIP = range(3)  # the columns of `Tree.nodes`; a leaf skips to the next node


class Tree(NamedTuple):
    """A tree's nodes are in depth-first order: a first child follows its parent."""

    points: Array  # (n, d), reordered so that each node's are consecutive
    rows: Labels  # (n,) their indices in the original order
    boxes: Array  # (nodes, 2, d) the lowest and highest corner
    nodes: Array  # (nodes, 3) the points from START to END, and the node after this subtree


def build_tree(points: Array) -> Tree:
    ordered, rows = points.copy(), np.arange(len(points), dtype=np.int32)
    return Tree(ordered, rows, *_split(ordered, rows, _LEAF_POINTS))


def leaves_of(tree: Tree) -> Array:
    return np.flatnonzero(tree.nodes[:, _SKIP] == np.arange(1, len(tree.nodes) + 1))


def nearest(tree: Tree, queries: Array) -> Labels:
    """Return the row nearest to each query, or the first of equally near ones."""
    return _search(tree, tree.rows, queries, np.full(len(queries), len(tree.rows), np.int32))


def nearest_before(tree: Tree, order: Array, reach: float) -> Labels:
    """Return for each row the nearest within `reach` that precedes it in `order`, or itself."""
    ranks = np.empty_like(tree.rows)
    ranks[order] = np.arange(len(order))
    ranks = ranks[tree.rows]
    found = np.empty_like(ranks)
    found[tree.rows] = order[_search(tree, ranks, tree.points, ranks, reach)]
    return found


def _search(
    tree: Tree, ranks: Labels, queries: Array, limits: Labels, reach: float = math.inf
) -> Labels:
    def search_part(part: slice) -> Labels:
        return _nearest_ranks(tree, ranks, queries[part], limits[part], float(reach))

    return np.concatenate(in_parallel(search_part, spans(len(queries), _QUERIES_AT_ONCE)))


@kernel
def _split(points: Array, rows: Labels, leaf_points: int) -> tuple[Array, Array]:
    """Halve each node's box along its longest side, reordering `points` and `rows` to match."""
    count, dimensions = points.shape
    boxes, nodes = np.empty((2 * count, 2, dimensions)), np.empty((2 * count, 3), np.int32)
    ends = np.empty(count + 1, np.int64)  # a stack: each waiting node starts where the last ended
    ends[0], waiting, start, made = count, 1, 0, 0
    while waiting:
        end, longest, split_axis = ends[waiting - 1], 0.0, 0
        for axis in range(dimensions):
            low = high = points[start, axis]
            for i in range(start, end):
                low, high = min(low, points[u64(i), axis]), max(high, points[u64(i), axis])
            boxes[made, 0, axis], boxes[made, 1, axis] = low, high
            if high - low > longest:
                longest, split_axis = high - low, axis
        middle = start
        if end - start > leaf_points:
            cut = boxes[made, 0, split_axis] / 2 + boxes[made, 1, split_axis] / 2
            middle = _partition(points, rows, start, end, split_axis, cut)
        is_leaf = not start < middle < end
        nodes[made, START], nodes[made, END], nodes[made, _SKIP] = start, end, is_leaf * (made + 1)
        made += 1
        if is_leaf:
            start, waiting = end, waiting - 1
        else:
            ends[waiting], waiting = middle, waiting + 1
    for node in range(made - 1, -1, -1):
        if not nodes[node, _SKIP]:
            nodes[node, _SKIP] = nodes[nodes[node + 1, _SKIP], _SKIP]
    return boxes[:made], nodes[:made]


@inner_kernel
def _partition(points: Array, rows: Labels, start: int, end: int, axis: int, cut: float) -> int:
    """Move the points below `cut` to the front, and return where the others begin."""
    middle = start
    for i in range(start, end):
        here, there = u64(i), u64(middle)
        middle += points[here, axis] < cut  # swapping every time is quicker than a branch
        rows[here], rows[there] = rows[there], rows[here]
        for a in range(points.shape[1]):
            points[here, a], points[there, a] = points[there, a], points[here, a]
    return middle


@inner_kernel
def next_leaf(tree: Tree, node: int, low: Array, high: Array, limit: float) -> int:
    """Return the first leaf from `node` on within squared distance `limit` of a box.

    If there is none, return the number of nodes.
    """
    while node < len(tree.nodes):
        skip = i64(tree.nodes[u32(node), _SKIP])
        if _gap(tree.boxes, node, low, high) > limit:
            node = skip
        elif skip == node + 1:
            break
        else:
            node += 1
    return node


@inner_kernel
def _gap(boxes: Array, node: int, low: Array, high: Array) -> float:
    """Return the squared distance between a node's box and another."""
    square = 0.0
    for axis in range(len(low)):
        above, below = boxes[u32(node), 0, axis] - high[axis], low[axis] - boxes[u32(node), 1, axis]
        square += max(above, below, 0.0) ** 2
    return square


@inner_kernel
def squared_distance(points: Array, row: int, position: Array) -> float:
    square = 0.0
    for axis in range(len(position)):
        square += (points[u32(row), axis] - position[axis]) ** 2
    return square


@kernel
def _nearest_ranks(
    tree: Tree, ranks: Labels, queries: Array, limits: Labels, reach: float
) -> Labels:
    """Return for each query the rank of the nearest point ranked below its limit, or the limit."""
    found = np.empty(len(queries), np.int32)
    stack, gaps = np.empty(len(tree.nodes), np.int32), np.empty(len(tree.nodes))
    for query in range(len(queries)):
        found[query] = _descend(tree, ranks, queries[query], limits[query], reach, stack, gaps)
    return found


@inner_kernel
def _descend(
    tree: Tree, ranks: Labels, position: Array, limit: int, reach: float, stack: Array, gaps: Array
) -> int:
    """Search for one query, nearer child first, so that the best distance soon prunes the rest."""
    best, best_rank = reach * reach, limit
    stack[0], gaps[0], depth = 0, 0.0, 1
    while depth:
        depth -= 1
        node = i64(stack[depth])
        if gaps[depth] > best * TIE:
            continue
        if tree.nodes[node, _SKIP] == node + 1:
            for i in range(tree.nodes[node, START], tree.nodes[node, END]):
                square, rank = squared_distance(tree.points, i, position), ranks[u32(i)]
                if square <= best * TIE and rank < (limit if square * TIE < best else best_rank):
                    best, best_rank = square, rank
            continue
        first, second = node + 1, i64(tree.nodes[node + 1, _SKIP])
        first_gap = _gap(tree.boxes, first, position, position)
        second_gap = _gap(tree.boxes, second, position, position)
        top = i64(first_gap <= second_gap)
        stack[depth + top], gaps[depth + top] = first, first_gap
        stack[depth + 1 - top], gaps[depth + 1 - top] = second, second_gap
        depth += 2
    return best_rank
