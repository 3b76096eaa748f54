"""The simulated driver through ctypes, with device 0 current."""

import contextlib
import ctypes
from ctypes import byref, c_size_t, c_void_p

GLOBAL, RELAXED = 0, 2
NON_BLOCKING = 1

cuda = ctypes.CDLL("libcuda.so.1")


def call(name, *arguments):
    result = cuda[name](*arguments)
    if result:
        raise RuntimeError(f"{name} gave {result}")


def make(name, *arguments):
    """For a call whose first parameter receives a handle or an address."""
    made = c_void_p()
    call(name, byref(made), *arguments)
    return made


def new_stream():
    return make("cuStreamCreate", NON_BLOCKING)


def fill(pointer, value, stream):
    call("cuMemsetD8Async", c_void_p(pointer), value, c_size_t(1), stream)


def first_byte(pointer):
    byte = ctypes.c_ubyte()
    call("cuMemcpyDtoH_v2", byref(byte), c_void_p(pointer), c_size_t(1))
    return byte.value


@contextlib.contextmanager
def capture(stream):
    """Raises at the end if the capture was invalidated."""
    call("cuStreamBeginCapture_v2", stream, GLOBAL)
    yield
    call("cuStreamEndCapture", stream, byref(c_void_p()))


@contextlib.contextmanager
def relaxed_mode():
    mode = ctypes.c_int(RELAXED)
    call("cuThreadExchangeStreamCaptureMode", byref(mode))
    yield
    call("cuThreadExchangeStreamCaptureMode", byref(mode))


call("cuInit", 0)
call("cuCtxSetCurrent", make("cuDevicePrimaryCtxRetain", 0))
