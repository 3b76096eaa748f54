"""answers.py NAMES SYMBOLS: prints, as JSON, what the driver answers for these, parted by commas.

A function is given as its file's name and its offset there.
"""

import ctypes
import json
import os
import sys

VERSIONS = [1000 * major + 10 * minor for major in range(2, 15) for minor in range(10)]
PER_THREAD = 2


class Place(ctypes.Structure):
    _fields_ = [("file", ctypes.c_char_p), ("base", ctypes.c_size_t), ("rest", ctypes.c_size_t * 2)]


libc, cuda = ctypes.CDLL(None), ctypes.CDLL("libcuda.so.1")
places = {None: None}


def place_of(function):
    if function.value not in places:
        place = Place()
        assert libc.dladdr(function, ctypes.byref(place))
        places[function.value] = os.path.basename(place.file).decode(), function.value - place.base
    return places[function.value]


def resolve(name, version, flags):
    function, status = ctypes.c_void_p(), ctypes.c_int(-1)
    result = cuda.cuGetProcAddress_v2(
        name.encode(), ctypes.byref(function), version, ctypes.c_uint64(flags), ctypes.byref(status)
    )
    return result, status.value, place_of(function)


names, symbols = (word.split(",") for word in sys.argv[1:])
found = {symbol: getattr(cuda, symbol) for symbol in symbols if hasattr(cuda, symbol)}
answers = {
    "init": cuda.cuInit(0),
    "exported": {
        name: place_of(ctypes.cast(each, ctypes.c_void_p)) for name, each in found.items()
    },
    "resolved": {
        f"{name} {version} {flags}": resolve(name, version, flags)
        for name in names
        for version in VERSIONS
        for flags in (0, PER_THREAD)
    },
    # Every argument is 0, at which the driver's own cuGetProcAddress would crash.
    "called": {
        name: each(*[ctypes.c_void_p()] * 20)
        for name, each in found.items()
        if not name.startswith("cuGetProcAddress")
    },
}
json.dump(answers, sys.stdout)
