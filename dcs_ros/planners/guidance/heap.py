"""A binary heap in a plain array, so that a search can stop when its work is used up and go on later.

Row 0 holds the number of entries. Each other row is a key and an item.
"""

import numpy as np

from dcs_ros.arrays import Matrix
from dcs_ros.jit.decorators import routine


def empty_heap(capacity: int) -> Matrix:
    heap = np.empty((capacity + 2, 2))
    heap[0] = 0
    return heap


@routine
def push(heap: Matrix, key: float, item: int) -> None:
    heap[0, 0] += 1
    place = int(heap[0, 0])
    while place > 1 and heap[place // 2, 0] > key:
        heap[place, 0], heap[place, 1] = heap[place // 2, 0], heap[place // 2, 1]
        place //= 2
    heap[place, 0], heap[place, 1] = key, item


@routine
def pop(heap: Matrix) -> int:
    """Remove and return the item with the least key."""
    first = int(heap[1, 1])
    last = int(heap[0, 0])
    heap[0, 0] -= 1
    place = 1
    while 2 * place < last:
        child = 2 * place + (2 * place + 1 < last and heap[2 * place + 1, 0] < heap[2 * place, 0])
        if heap[child, 0] >= heap[last, 0]:
            break
        heap[place, 0], heap[place, 1] = heap[child, 0], heap[child, 1]
        place = child
    heap[place, 0], heap[place, 1] = heap[last, 0], heap[last, 1]
    return first
