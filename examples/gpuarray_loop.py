"""An ordinary PyCUDA loop. Every operator makes a new array, and so a call to the driver."""

import zlib

import numpy as np
from pycuda import autoinit, gpuarray  # type: ignore[import-not-found]

SIZE = 100_000
STEPS = 500

start = np.linspace(0, 1, SIZE, dtype=np.float32)
target = gpuarray.to_gpu(start)
value = gpuarray.to_gpu(1 - start)
saved = []
for step in range(STEPS):
    value = value + 0.01 * (target - value)
    if step % 50 == 0:
        saved.append(target[step:].copy())
autoinit.context.synchronize()

# The simulated device runs none of these kernels, so only the copies can be checked there.
assert all(np.array_equal(each.get(), start[SIZE - each.size :]) for each in saved)
checksum = zlib.crc32(b"".join(each.get().tobytes() for each in saved))
print(f"{STEPS} steps; the {len(saved)} saved copies are intact, with checksum {checksum:08x}")
