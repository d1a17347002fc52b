"""Name the types that recur."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[np.int32]
Box: TypeAlias = tuple[float, float, float, float]  # x, y, width and height
Corner: TypeAlias = tuple[int, int]  # the first row and column of a part of an image

# Casts for kernels; to the type checker they give plain numbers. Narrow types keep vector lanes
# narrow, and an unsigned index spares numba's test for a negative one.
if TYPE_CHECKING:
    i32 = i64 = u32 = u64 = int
    f32 = float
else:
    i32, i64, u32, u64, f32 = np.int32, np.int64, np.uint32, np.uint64, np.float32
