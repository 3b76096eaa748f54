"""usage: library_client.py FUNCTION LIBRARY...

Loads the libraries and calls the last one's FUNCTION, which writes to its first argument.
"""

import ctypes
import sys

ARGUMENTS = {
    "cudaMalloc": [ctypes.c_size_t(1024)],
    "cublasCreate_v2": [],
    "cufftPlan1d": [256, 41, 1],
}

function, *paths = sys.argv[1:]
libraries = [ctypes.CDLL(path) for path in paths]
print(libraries[-1][function](ctypes.byref(ctypes.c_void_p()), *ARGUMENTS[function]))
