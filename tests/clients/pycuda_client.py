"""Allocates, copies and frees 100 blocks with PyCUDA, which links the driver."""

import numpy as np
from pycuda import driver

driver.init()
context = driver.Device(0).make_context()
contents = [np.full(1000 + 37 * index, index, np.uint8) for index in range(50)]
sources = [driver.to_device(content) for content in contents]
for content, source in zip(contents, sources, strict=True):
    copy, pinned = driver.mem_alloc(content.nbytes), driver.pagelocked_empty_like(content)
    driver.memcpy_dtod(copy, source, content.nbytes)
    driver.memcpy_dtoh(pinned, copy)
    assert (pinned == content).all()
    copy.free()
    source.free()
context.pop()
print("done")
