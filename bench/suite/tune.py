"""Prints the instructions of one pair, function by function, in a few seconds.

It builds nothing: run `ninja -C build-bench bench-programs` first, or name a folder in BUILD_DIR.
"""

import argparse
import sys

from counting import LIBRARY, OTHER, Case, by_owner
from players import (
    FREE_MODES,
    MALLOC_LARGE,
    POOLED_KINDS,
    QUERIED,
    STAGING,
    BenchError,
    devalloc,
    pooled,
)

PAIRS = 20_000


def read_case() -> Case:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("mode", choices=FREE_MODES)
    add("calls", choices=("driver", "runtime", *POOLED_KINDS), nargs="?", default="driver")
    add("--query", choices=("once", "each"), help="one earlier pointer query, or one a block")
    given = parser.parse_args()
    if given.calls in POOLED_KINDS:
        if given.query:
            parser.error("--query is for device memory")
        return Case(pooled(given.calls, given.mode), STAGING)
    return Case(
        devalloc(given.mode, given.calls, free=given.mode),
        QUERIED if given.query == "each" else MALLOC_LARGE,
        after_query=given.query == "once",
    )


def main() -> None:
    functions = read_case().count_functions(PAIRS)
    for (owner, function), instructions in functions.most_common():
        if owner in (LIBRARY, OTHER) and instructions >= PAIRS / 10:
            print(f"{instructions / PAIRS:8.1f}  {function}{'' if owner == LIBRARY else ' (libc)'}")
    print(f"{by_owner(functions)[LIBRARY] / PAIRS:8.1f}  devalloc's own instructions a pair")


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as problem:
        sys.exit(f"tune.py: {problem}")
