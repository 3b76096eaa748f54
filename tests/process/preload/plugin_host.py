"""usage: plugin_host.py ALLOCATE FREE PLUGIN...

Loads the plugins as Python loads any extension, and uses the named functions of each in turn.
Prints every runtime's last error after each plugin has asked for too much.
"""

import ctypes
import sys

allocate, free, *paths = sys.argv[1:]
plugins = [ctypes.CDLL(path, mode=ctypes.RTLD_LOCAL) for path in paths]
if "driver" in allocate:
    assert plugins[0].cudaSetDevice(0) == 0

blocks = [ctypes.c_void_p() for _ in range(100)]
for index, block in enumerate(blocks):
    plugin = plugins[index % len(plugins)]
    assert plugin[allocate](ctypes.byref(block), ctypes.c_size_t(3000)) == 0
assert len({block.value for block in blocks}) == len(blocks)
for block in blocks:
    assert plugins[-1][free](block) == 0

for plugin in plugins:
    error = plugin[allocate](ctypes.byref(ctypes.c_void_p()), ctypes.c_size_t(1 << 60))
    print(error, [other.plugin_last_error() for other in plugins])
