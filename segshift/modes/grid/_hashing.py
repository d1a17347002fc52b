"""Finding equal rows of floats, by open addressing."""

import numpy as np

from segshift._runtime._jit import kernel, lean_vector_kernel
from segshift._types import Array, u32, u64

_FACTOR = u64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio


@kernel
def empty_slots(rows: int) -> Array:
    """A table for this many rows. A slot holds a row's number plus 1."""
    size = 2
    while size < 2 * rows:
        size *= 2
    return np.zeros(size, np.uint32)


@lean_vector_kernel
def enter(slots: Array, keys: Array, row: int) -> int:
    """The entered row of `keys` that equals `row`. If there is none, `row` is entered."""
    code, last = u64(0), u64(len(slots) - 1)
    for axis in range(keys.shape[1]):
        value = np.float64(keys[u32(row), axis])
        code ^= u64(value.view(np.uint64)) if value else u64(0)  # -0.0 equals 0.0
        code = (code ^ (code >> u64(32))) * _FACTOR
    slot = ((code >> u64(32)) * u64(len(slots))) >> u64(32)
    while slots[slot]:
        other, equal = u32(slots[slot] - 1), True
        for axis in range(keys.shape[1]):
            equal &= keys[u32(row), axis] == keys[other, axis]
        if equal:
            return other
        slot = (slot + u64(1)) & last
    slots[slot] = row + 1
    return u32(row)
