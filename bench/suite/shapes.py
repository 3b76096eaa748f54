"""Seeded allocation traces of ordinary program shapes: shapes.py NAME [SEED] > trace.csv."""

import math
import random
import sys
from collections.abc import Callable

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
FLOAT = 4


class Program:
    """Records allocations and frees. A block is a number, which is never 0."""

    def __init__(self, seed: int) -> None:
        self.dice = random.Random(seed)
        self.rows = ["Action,Pointer,Size"]
        self.sizes: dict[int, int] = {}

    def take(self, size: float) -> int:
        block = len(self.rows)
        self.sizes[block] = max(1, round(size))
        self.rows.append(f"allocate,{block:#x},{self.sizes[block]}")
        return block

    def drop(self, *blocks: int) -> None:
        self.rows += [f"free,{block:#x},{self.sizes.pop(block)}" for block in blocks if block]

    def temporary(self, *sizes: float) -> None:
        self.drop(*map(self.take, sizes))

    def resize(self, block: int, size: float) -> int:
        """The old block lives until it has been copied."""
        copy = self.take(size)
        self.drop(block)
        return copy

    def evict(self, blocks: list[int], most: int) -> None:
        while len(blocks) > most:
            self.drop(blocks.pop(self.dice.randrange(len(blocks))))

    def spread(self, least: float, most: float) -> float:
        """Each order of magnitude is as likely as the next."""
        return least * math.pow(most / least, self.dice.random())

    def about(self, size: float, share: float) -> float:
        return size * self.dice.uniform(1 - share, 1 + share)

    def csv(self) -> str:
        return "\n".join(self.rows) + "\n"


def append(program: Program, batches: int, batch_size: int, kept_size: int) -> None:
    """A result that is concatenated batch by batch, beside a record of each batch."""
    result, total = 0, 0.0
    for _ in range(batches):
        size = program.about(batch_size, 0.5)
        total += size
        batch = program.take(size)
        result = program.resize(result, total)
        program.drop(batch)
        program.take(kept_size)


def kv_cat(program: Program) -> None:
    """Text generation whose key and value caches are concatenated at every token."""
    layers, width, batch, words = 12, 1024, 16, 32_000
    for size in (words * width, *[n * width * width for n in (3, 1, 4, 4)] * layers):
        program.take(2 * size)
    row = 2 * batch * width
    caches = [[0, 0] for _ in range(layers)]
    for tokens in range(128, 1536, 2):
        for pair in caches:
            for side, cache in enumerate(pair):
                new_row = program.take(row)
                pair[side] = program.resize(cache, tokens * row)
                program.drop(new_row)
            program.temporary(FLOAT * batch * 16 * tokens)
        program.temporary(FLOAT * batch * words)
        program.take(400 * batch)


def training(program: Program, steps: int, draw_tokens: Callable[[], int]) -> None:
    """A transformer, whose optimiser's state appears after the first step."""
    layers, width, batch, heads, words = 8, 512, 24, 8, 24_000
    layer = [FLOAT * n * width * width for n in (3, 1, 4, 4)] + [FLOAT * width] * 2
    parameters = [FLOAT * words * width, *layer * layers]
    for size in parameters:
        program.take(size)
    for step in range(steps):
        tokens = draw_tokens()
        state, scores = FLOAT * batch * tokens * width, FLOAT * batch * heads * tokens**2
        tape = []
        for _ in range(layers):
            saved = [program.take(n * state) for n in (1, 3)]
            saved.append(program.resize(program.take(scores), scores))
            tape.append(saved + [program.take(n * state) for n in (1, 4, 4)])
        program.temporary(*[FLOAT * batch * tokens * words] * 3)
        program.take(FLOAT)
        gradients, error = [program.take(parameters[0])], 0
        while tape:
            program.temporary(4 * state, scores)
            gradients += map(program.take, layer)
            error = program.resize(error, state)
            program.drop(*tape.pop())
        for size in parameters * 2 * (step == 0):
            program.take(size)
        program.drop(error, *gradients)


def server(program: Program, least_cached: int, most_cached: int, entries: int) -> None:
    """Requests of heavy-tailed sizes, a few at a time, beside a cache that outlives them."""
    program.take(300 * MIB)
    requests: list[int] = []
    cache: list[int] = []
    for _ in range(8000):
        size = min(GIB, 400 * KIB * program.dice.paretovariate(0.95))
        requests += [program.take(size), program.take(size / 3)]
        program.temporary(program.about(size, 0.6))
        if program.dice.random() < 0.3:
            cache.append(program.take(program.spread(least_cached, most_cached)))
        program.evict(cache, entries)
        program.evict(requests, 16)


def front(step: int, steps: int) -> float:
    """From 0 to 1 and back."""
    return math.sin(math.pi * step / steps) ** 2


def amr_levels(program: Program) -> None:
    """Mesh refinement with an array for each level and field, regridded beside the old."""
    levels: list[list[int]] = [[] for _ in range(4)]
    for step in range(160):
        for depth, old in enumerate(levels):
            if not old or (depth and step % (16 >> depth) == 0):
                cells = program.about(1.5e6 * (1 + 2 * depth * front(step, 180)), 0.1)
                levels[depth] = [program.take(cells * n) for n in (48, 48, 8, 0.02)]
                program.drop(*old)
            program.temporary(*(program.sizes[levels[depth][i]] for i in (0, 3)))
        program.take(12 * KIB)


def amr_patches(program: Program) -> None:
    """Mesh refinement with an array for each of hundreds of patches."""
    patches: list[int] = []
    for step in range(100):
        wanted = round(150 + 600 * front(step, 100))
        for _ in range(wanted - len(patches) + wanted // 5):
            sides = (8 * program.dice.randint(2, 8) + 4 for _ in range(3))
            patches.append(program.take(40 * math.prod(sides)))
        program.evict(patches, wanted)
        for patch in patches[::10]:
            program.temporary(3 * program.sizes[patch])


def phases(program: Program) -> None:
    """A set-up of some 8 GiB that leaves small results, then a long phase of small blocks."""
    blocks: list[int] = []
    for _ in range(60):
        blocks.append(program.take(program.spread(32 * MIB, 768 * MIB)))
        program.evict(blocks, 30)
        program.take(program.spread(KIB, 4 * MIB))
    program.evict(blocks, 0)
    for _ in range(20_000):
        blocks.append(program.take(program.spread(4 * KIB, 4 * MIB)))
        program.evict(blocks, 64)


def doubling(program: Program) -> None:
    """Vectors that double when they are full, among short-lived blocks."""
    vectors = [program.take(program.spread(KIB, 64 * KIB)) for _ in range(24)]
    for _ in range(4000):
        i = program.dice.randrange(len(vectors))
        size = program.sizes[vectors[i]]
        if program.dice.random() < 0.1:
            vectors[i] = program.resize(vectors[i], 2 * size if size < 128 * MIB else size / 4096)
        program.temporary(size / 8)


def data_frames(program: Program) -> None:
    """Queries that filter and join tables of columns, each keeping a small result."""
    widths = (8, 8, 4, 4, 1, 0.125)
    for width in widths:
        program.take(2e7 * width)
    for _ in range(150):
        rows, table = 2e7, list[int]()
        for _ in range(program.dice.randint(2, 6)):
            program.temporary(rows * 4, rows / 8, 2 * KIB)
            rows = min(4e7, rows * program.spread(0.1, 1.6))
            old, table = table, [program.take(rows * width) for width in widths]
            program.drop(*old)
        program.take(program.spread(KIB, 2 * MIB))
        program.drop(*table)


def model_swaps(program: Program) -> None:
    """Models of several widths that are loaded, used and unloaded, two at a time."""
    loaded: list[list[int]] = []
    for _ in range(14):
        width = program.dice.choice((768, 1024, 1600, 2048, 2560))
        sizes = [100_000 * width] + [2 * n * width * width for n in (3, 1, 4, 4)] * 12
        loaded.append([program.take(size) for size in sizes + [2 * width] * 24])
        for _ in range(100):
            state = 2 * width * program.dice.randint(16, 4096)
            program.temporary(state, 3 * state, 4 * state)
        if len(loaded) == 2:
            program.drop(*loaded.pop(0))


def images(program: Program) -> None:
    """A pipeline over pictures of many sizes: a queue of them, a pyramid each, features kept."""
    queue = []
    for _ in range(1000):
        pixels = program.spread(3e5, 2.4e7)
        queue.append(program.take(3 * pixels))
        program.temporary(*(12 * pixels / 4**level for level in range(5)))
        program.take(program.spread(8 * KIB, 128 * KIB))
        if len(queue) > 12:
            program.drop(queue.pop(0))


def solver(program: Program) -> None:
    """Multigrid that is set up afresh for each of a series of growing meshes."""
    rows = 4e5
    for _ in range(25):
        rows *= program.about(1.12, 0.05)
        grids = []
        for level in range(6):
            size = rows / 3.5**level
            program.temporary(600 * size, 8 * size)
            grids += [program.take(n * size) for n in (216, 108, 4)]
        for _ in range(30):
            program.temporary(*[8 * rows] * 4, 8)
        program.take(rows)
        program.drop(*grids)


def after_weights(program: Program) -> None:
    """A loop over small temporaries, beside 8 GB of weights."""
    total = 0.0
    while total < 8000 * MIB:
        total += program.sizes[program.take(program.spread(1025 * KIB, 16_000 * KIB))]
    for _ in range(800):
        program.temporary(*(program.spread(1025 * KIB, 8000 * KIB) for _ in range(50)))


def churn(program: Program, count: int, most: int, steps: int) -> None:
    """Buffers of any size up to the most, of which each step replaces one."""
    blocks = [0] * count
    for _ in range(steps):
        i = program.dice.randrange(count)
        program.drop(blocks[i])
        blocks[i] = program.take(program.dice.uniform(KIB, most))


def many_holes(count: int) -> str:
    """Blocks that each leave most of a page, and then as many that would fit those holes."""
    program = Program(0)
    for size in [2 * MIB + 4 * KIB] * count + [1100 * KIB] * count:
        program.take(size)
    return program.csv()


SHAPES: dict[str, Callable[[Program], None]] = {
    "append-4k": lambda p: append(p, 400, MIB, 4 * KIB),
    "append-256k": lambda p: append(p, 400, 8 * MIB, 256 * KIB),
    "append-8m": lambda p: append(p, 100, 32 * MIB, 8 * MIB),
    "kv-cat": kv_cat,
    "train-fixed": lambda p: training(p, 40, lambda: 512),
    "train-seq": lambda p: training(
        p, 150, lambda: min(1024, 16 + int(p.dice.lognormvariate(5.2, 0.7)))
    ),
    "server": lambda p: server(p, KIB, 256 * KIB, 1000),
    "server-cache": lambda p: server(p, 256 * KIB, 8 * MIB, 200),
    "amr-levels": amr_levels,
    "amr-patches": amr_patches,
    "phases": phases,
    "doubling": doubling,
    "data-frames": data_frames,
    "model-swaps": model_swaps,
    "images": images,
    "solver": solver,
}

# These get rows of their own, and count in no mean.
LOOPS: dict[str, Callable[[Program], None]] = {
    "temporaries beside 8 GB of weights": after_weights,
    "200 buffers of up to 64 MiB": lambda p: churn(p, 200, 64 * MIB, 40_000),
    "malloc-large": lambda p: churn(p, 20, 16 * MIB, 20_000),
    "malloc-large, sizes times 8": lambda p: churn(p, 20, 8 * 16 * MIB, 20_000),
    "malloc-large, sizes times 32": lambda p: churn(p, 20, 32 * 16 * MIB, 20_000),
    "one buffer of up to 4 GB": lambda p: churn(p, 1, 4 * 10**9, 2000),
}
PROGRAMS = SHAPES | LOOPS


def generate(name: str, seed: int = 1) -> str:
    program = Program(seed)
    PROGRAMS[name](program)
    return program.csv()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in PROGRAMS:
        sys.exit(f"{__doc__}\nThe names are {'; '.join(PROGRAMS)}.")
    sys.stdout.write(generate(sys.argv[1], *map(int, sys.argv[2:])))
