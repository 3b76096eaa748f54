"""usage: frames.py CASE   Allocates, and prints the bytes that sys._getframe gives each stack."""

import asyncio
import atexit
import collections
import ctypes
import json
import os
import sys
import threading

runtime = ctypes.CDLL("libcudart.so.13")
expected = collections.Counter()
counting = threading.Lock()


def note(size):
    frames, frame = [], sys._getframe(1)
    while frame:
        file = os.path.basename(frame.f_code.co_filename)
        frames.append(f"{frame.f_code.co_name} ({file}:{frame.f_lineno})")
        frame = frame.f_back
    with counting:
        expected[";".join(reversed(frames))] += size
    return ctypes.c_size_t(size)


def allocate(size, library=runtime):
    assert library.cudaMalloc(ctypes.byref(ctypes.c_void_p()), note(size)) == 0


def numbers():
    for size in range(1, 4):
        yield allocate(size)


def delegating():
    yield from numbers()


async def coroutine():
    await asyncio.sleep(0)
    allocate(5)


class Model:
    def __init__(self):
        allocate(7)

    @property
    def größe(self):
        return allocate(11)


def 模型(depth):
    return 模型(depth - 1) if depth else sorted([1], key=allocate)


def shapes():
    for _ in range(50):
        list(delegating())
        assert Model().größe is None
        [allocate(size) for size in (1, 2)]
    模型(30)
    allocate(13, ctypes.PyDLL("libcudart.so.13"))
    asyncio.run(coroutine())


def short_lived_code():
    """Each code object is likely to get the address of the last."""
    for number in range(200):
        gap = "\n" * (number % 5 * 200)
        source = f"def f{number % 3}():\n x = 1{gap}\n allocate(1)\nf{number % 3}()"
        exec(compile(source, f"\U0001f600{number % 2}.py", "exec"), {"allocate": allocate})


def agreement():
    threads = [threading.Thread(target=shapes) for _ in range(4)]
    for thread in threads:
        thread.start()
    short_lived_code()
    for thread in threads:
        thread.join()
    atexit.register(lambda: print(json.dumps(expected)))
    atexit.register(allocate, 17)


class Late:
    def __del__(self, call=runtime.cudaMalloc, pointer=ctypes.byref(ctypes.c_void_p())):  # noqa: B008
        call(pointer, 12345)


def shutdown():
    churning = threading.Semaphore(0)

    def churn(depth=20):
        pointer = ctypes.c_void_p()
        while not depth:
            runtime.cudaMalloc(ctypes.byref(pointer), 1)
            runtime.cudaFree(pointer)
            churning.release()
        churn(depth - 1)

    for _ in range(6):
        threading.Thread(target=churn, daemon=True).start()
    sys.late = Late()
    for _ in range(600):
        churning.acquire()


def unreadable():
    """The name in a caller's code object points nowhere for the length of one call."""
    code = sys._getframe(1).f_code
    words = (ctypes.c_size_t * 20).from_address(id(code))
    place = list(words).index(id(code.co_name))
    pointer = ctypes.byref(ctypes.c_void_p())
    for nowhere in (8, 1 << 46, 2**64 - 8):
        words[place], name = nowhere, words[place]
        runtime.cudaMalloc(pointer, 1)
        words[place] = name


def hostile():
    code = allocate.__code__.replace(
        co_name="a;b\n\x1b[2J\x9b\0", co_filename="\udc9b" + "y" * 5000
    )
    type(allocate)(code, globals())(1, runtime)


globals()[sys.argv[1]]()
