"""A k-d tree with the two searches Vecchia needs: nearest earlier points, and farthest-first order.

The tree is balanced and implicit: node 1 is the root, node k has children 2k and 2k + 1, and the
second half of the nodes are leaves. Distances are squared throughout.
"""

from typing import NamedTuple

import numpy as np

from gaugecast.gp._parallel import kernel, map_rows, subroutine

_LEAF_SIZE = 24
_STACK_SIZE = 128  # two entries for each level of the deepest possible tree


class Tree(NamedTuple):
    """Node k holds `points[start[k]:stop[k]]`, inside the box from `low[k]` to `high[k]`."""

    points: np.ndarray  # (n, D), leaf by leaf
    rows: np.ndarray  # (n,), the row each had in the input
    start: np.ndarray
    stop: np.ndarray
    low: np.ndarray
    high: np.ndarray


def build(points: np.ndarray) -> Tree:
    """The tree of `points` (n, D), n ≥ 1, split at the median of each node's widest coordinate."""
    n, dimension = points.shape
    nodes = 2 << ((n - 1) // _LEAF_SIZE).bit_length()
    tree = Tree(
        points=np.array(points, dtype=np.float64, order="C"),
        rows=np.arange(n, dtype=np.int64),
        start=np.zeros(nodes, dtype=np.int64),
        stop=np.full(nodes, n, dtype=np.int64),
        low=np.empty((nodes, dimension)),
        high=np.empty((nodes, dimension)),
    )
    _split(tree)
    return tree


def nearest(tree: Tree, queries: np.ndarray, m: int, *, before: np.ndarray) -> np.ndarray:
    """For each query (k, D), the m nearest points whose row is below its entry of `before` (k,).

    The result (k, m) lists the nearest first and is padded with -1.
    """
    found = np.full((len(queries), m), -1, dtype=np.int64)

    def task(part: slice) -> None:
        stack = np.empty(_STACK_SIZE, dtype=np.int64)
        work = np.empty(m), stack, np.empty(_STACK_SIZE)
        _search(tree, queries[part], before[part], found[part], *work)

    if m:
        map_rows(task, len(queries))
    return found


def farthest_first(tree: Tree, first: int) -> np.ndarray:
    """Rows in max-min order (n,), starting from row `first`."""
    order = np.empty_like(tree.rows)
    position = int(np.flatnonzero(tree.rows == first)[0])
    gaps, widest = np.full(len(order), np.inf), np.full(len(tree.start), np.inf)
    _traverse(tree, position, gaps, widest, np.empty_like(tree.start), order)
    return order


@subroutine
def _select(tree: Tree, left: int, right: int, middle: int, axis: int) -> None:
    """Hoare's selection on rows left..right. It stays linear when many values are equal."""
    points, rows = tree.points, tree.rows
    state = left + right
    while left < right:
        # A pseudo-random pivot, because gridded inputs come in patterns that defeat a fixed one.
        state = (state * 48271 + 11) % 2147483647
        pivot = points[left + state % (right - left + 1), axis]
        i, j = left, right
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                for c in range(points.shape[1]):
                    points[i, c], points[j, c] = points[j, c], points[i, c]
                rows[i], rows[j] = rows[j], rows[i]
                i += 1
                j -= 1
        if j < middle:
            left = i
        if middle < i:
            right = j


@kernel
def _split(tree: Tree) -> None:
    points, _, start, stop, low, high = tree
    for node in range(1, start.shape[0]):
        axis = 0
        for c in range(points.shape[1]):
            least, most = np.inf, -np.inf
            for i in range(start[node], stop[node]):
                least = points[i, c] if points[i, c] < least else least
                most = points[i, c] if points[i, c] > most else most
            low[node, c], high[node, c] = least, most
            if most - least > high[node, axis] - low[node, axis]:
                axis = c
        if 2 * node < start.shape[0]:
            middle = (start[node] + stop[node]) // 2
            _select(tree, start[node], stop[node] - 1, middle, axis)
            start[2 * node], stop[2 * node] = start[node], middle
            start[2 * node + 1], stop[2 * node + 1] = middle, stop[node]


@subroutine
def _distance(points: np.ndarray, i: int, queries: np.ndarray, q: int) -> float:
    total = 0.0
    for c in range(points.shape[1]):
        gap = points[i, c] - queries[q, c]
        total += gap * gap
    return total


@subroutine
def _box_distance(
    low: np.ndarray, high: np.ndarray, node: int, queries: np.ndarray, q: int
) -> float:
    total = 0.0
    for c in range(low.shape[1]):
        value = queries[q, c]
        inside = low[node, c] if value < low[node, c] else value
        inside = high[node, c] if inside > high[node, c] else inside
        total += (inside - value) * (inside - value)
    return total


@kernel
def _search(
    tree: Tree,
    queries: np.ndarray,
    before: np.ndarray,
    found: np.ndarray,
    distances: np.ndarray,
    stack: np.ndarray,
    stack_distances: np.ndarray,
) -> None:
    points, rows, start, stop, low, high = tree
    m = found.shape[1]
    for q in range(queries.shape[0]):
        count, radius = 0, np.inf
        stack[0], stack_distances[0], top = 1, 0.0, 1
        while top:
            top -= 1
            node = stack[top]
            if stack_distances[top] >= radius:
                continue
            if 2 * node < start.shape[0]:
                left = _box_distance(low, high, 2 * node, queries, q)
                right = _box_distance(low, high, 2 * node + 1, queries, q)
                # The nearer child goes on top, to shrink the radius early.
                swap = 1 if left <= right else 0
                stack[top + swap], stack_distances[top + swap] = 2 * node, left
                stack[top + 1 - swap], stack_distances[top + 1 - swap] = 2 * node + 1, right
                top += 2
                continue
            for i in range(start[node], stop[node]):
                distance = _distance(points, i, queries, q)
                if (distance < radius) & (rows[i] < before[q]):
                    if count < m:
                        count += 1
                    slot = count - 1
                    while slot > 0 and distances[slot - 1] > distance:
                        distances[slot], found[q, slot] = distances[slot - 1], found[q, slot - 1]
                        slot -= 1
                    distances[slot], found[q, slot] = distance, rows[i]
                    if count == m:
                        radius = distances[m - 1]


@kernel
def _traverse(
    tree: Tree,
    chosen: int,
    gaps: np.ndarray,
    widest: np.ndarray,
    queue: np.ndarray,
    order: np.ndarray,
) -> None:
    """`gaps` is each point's distance to those chosen (-1 once chosen), `widest` a node's largest.

    A new choice can narrow a gap only in nodes that are closer to it than their widest gap. The
    k-th choice meets about n / k points that way, which sums to n log n.
    """
    points, rows, start, stop, low, high = tree
    leaves = start.shape[0] // 2
    for rank in range(order.shape[0]):
        order[rank] = rows[chosen]
        gaps[chosen] = -1.0
        queue[0], head, tail = 1, 0, 1
        while head < tail:
            node = queue[head]
            head += 1
            if node < leaves:
                for child in range(2 * node, 2 * node + 2):
                    holds_choice = start[child] <= chosen < stop[child]
                    if (
                        holds_choice
                        or _box_distance(low, high, child, points, chosen) < widest[child]
                    ):
                        queue[tail] = child
                        tail += 1
                continue
            most = -1.0
            for i in range(start[node], stop[node]):
                distance = _distance(points, i, points, chosen)
                gaps[i] = distance if distance < gaps[i] else gaps[i]
                most = gaps[i] if gaps[i] > most else most
            widest[node] = most
        for visit in range(tail - 1, -1, -1):
            node = queue[visit]
            if node < leaves:
                left, right = widest[2 * node], widest[2 * node + 1]
                widest[node] = left if left >= right else right
        node = 1
        while node < leaves:
            node = 2 * node if widest[2 * node] == widest[node] else 2 * node + 1
        chosen = start[node]
        while gaps[chosen] != widest[node]:
            chosen += 1
