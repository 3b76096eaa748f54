"""usage: resolver_client.py NAME,VERSION,FLAGS...

Asks cuGetProcAddress each question, and prints what it says apart from the address.
"""

import ctypes
import sys

resolve = ctypes.CDLL("libcuda.so.1").cuGetProcAddress_v2
for question in sys.argv[1:]:
    name, version, flags = question.split(",")
    function, status = ctypes.c_void_p(), ctypes.c_int()
    result = resolve(
        name.encode(),
        ctypes.byref(function),
        int(version),
        ctypes.c_uint64(int(flags)),
        ctypes.byref(status),
    )
    print(question, result, bool(function), status.value)
