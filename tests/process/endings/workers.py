"""workers.py METHOD: one worker returns, and one is terminated. Prints their pids."""

import ctypes
import multiprocessing
import signal
import sys

PAIRS = 200


def work(done):
    cuda = ctypes.CDLL("libcuda.so.1")
    context, block = ctypes.c_void_p(), ctypes.c_uint64()
    assert cuda.cuInit(0) == cuda.cuDevicePrimaryCtxRetain(ctypes.byref(context), 0) == 0
    assert cuda.cuCtxSetCurrent(context) == 0
    for _ in range(PAIRS):
        assert cuda.cuMemAlloc_v2(ctypes.byref(block), ctypes.c_size_t(4096)) == 0
        assert cuda.cuMemFree_v2(block) == 0
    if done:
        done.send(None)
        signal.pause()


if __name__ == "__main__":
    method = multiprocessing.get_context(sys.argv[1])
    receiver, sender = method.Pipe(duplex=False)
    workers = [method.Process(target=work, args=[done]) for done in (None, sender)]
    for worker in workers:
        worker.start()
    sender.close()
    receiver.recv()
    workers[1].terminate()
    for worker in workers:
        worker.join()
        print(worker.pid)
    assert [worker.exitcode for worker in workers] == [0, -signal.SIGTERM]
