"""The command line of scripts/bench. It needs nothing but the standard library."""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BUILD_DIR", ROOT / "build-bench")).resolve()

SECTIONS = {
    "memory": "peak held and driver calls, beside the driver alone, CUB and RMM",
    "loops": "the same for some loops that are hard to pool, one by one",
    "vmm": "the driver calls of each kind that `vmm` makes",
    "tight": "each trace on a device of 1.05 times its peak",
    "instructions": "instructions a pair, by callgrind: each mode, with queries, with a profile",
    "scaling": "instructions a pair, with ten and a hundred times the blocks",
    "speed": "time a pair, beside CUB and RMM",
    "threads": "throughput of 1, 2 and 8 threads, on one device and on two",
    "kinds": "pinned and managed pairs, beside RMM's pool over the same kind",
    "dlsym": "what the preload adds to other look-ups",
    "real-time": "the slowest operation of a fixed arena, and its system calls",
    "paper": "the paper's two figures",
    "heap": "every strategy, by bench/heap/run (some minutes more; only if named)",
}
USUAL = [name for name in SECTIONS if name != "heap"]

DESCRIPTION = """\
Measures devalloc beside its peers, and prints and writes tables and plots. Times are taken on the
GPU if there is one, and on the simulated device otherwise. It builds in $BUILD_DIR (default:
build-bench). The exit status is 1 if a target is missed, and 2 if something could not be measured.
"""


@dataclass
class Options:
    traces: list[Path]
    sections: list[str]
    output: Path
    quick: bool
    simulate: bool
    update_docs: bool

    def scaled(self, full: int, quick: int) -> int:
        return quick if self.quick else full


def make_parser() -> argparse.ArgumentParser:
    listing = "".join(f"\n  {name:14}{meaning}" for name, meaning in SECTIONS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description=DESCRIPTION,
        epilog=f"sections:{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("folder", metavar="TRACE_FOLDER", nargs="?", type=Path, help="its *.csv are workloads too")
    add("--only", metavar="SECTION,...", action="append", help="run only these sections")
    add("--output", metavar="FOLDER", type=Path, help="default: results in the build folder")
    add("--simulate", action="store_true", help="use the simulated device even beside a GPU")
    add("--quick", action="store_true", help="tiny workloads, to see that it works; judges nothing")
    add("--update-docs", action="store_true", help="rewrite docs/performance.md's tables and plots")
    return parser


def read_options() -> Options:
    parser = make_parser()
    given = parser.parse_args()
    sections = ",".join(given.only).split(",") if given.only else USUAL
    for name in sections:
        if name not in SECTIONS:
            parser.error(f"no section is called '{name}'; there are {', '.join(SECTIONS)}")
    traces = sorted(given.folder.glob("*.csv")) if given.folder else []
    if given.folder and not traces:
        problem = "has no *.csv trace" if given.folder.is_dir() else "is not a folder"
        parser.error(f"{given.folder} {problem}")
    if given.update_docs and (given.quick or not traces):
        parser.error("--update-docs needs a TRACE_FOLDER, and no --quick")
    return Options(
        traces=[trace.resolve() for trace in traces],
        sections=[name for name in SECTIONS if name in sections],
        output=(given.output or BUILD / "results").resolve(),
        quick=given.quick,
        simulate=given.simulate,
        update_docs=given.update_docs,
    )


if __name__ == "__main__":
    read_options()
