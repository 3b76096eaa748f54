"""Runs the benchmark's sections and writes what they find. scripts/bench starts it."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from backings import tight, vmm
from counting import dlsym, instructions, scaling
from kinds import kinds
from memory import loops, memory
from options import BUILD, ROOT, USUAL, Options, read_options
from paper import PLOTS, paper
from players import BenchError, find_gpus, progress
from real_time import real_time
from report import Findings, Target, table
from timing import speed, threads

PAGE = ROOT / "docs/performance.md"
README = ROOT / "README.md"


def heap(options: Options, _: list[str]) -> Findings:
    command = [str(ROOT / "bench/heap/run"), *["--update-docs"] * options.update_docs]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if not done.stdout:
        raise BenchError("bench/heap/run failed")
    missed = Target("Targets of `bench/heap/run` missed", 0, done.stdout.count("MISSED"), form="d")
    return Findings([done.stdout.strip()], [missed])


SECTIONS: dict[str, Callable[[Options, list[str]], Findings]] = {
    "memory": memory,
    "loops": loops,
    "vmm": vmm,
    "tight": tight,
    "instructions": instructions,
    "scaling": scaling,
    "speed": speed,
    "threads": threads,
    "kinds": kinds,
    "dlsym": dlsym,
    "real-time": real_time,
    "paper": paper,
    "heap": heap,
}


def compiler() -> str:
    built = json.loads((BUILD / "meson-info/intro-targets.json").read_text())
    command = [*built[0]["target_sources"][0]["compiler"], "--version"]
    return subprocess.check_output(command, text=True).splitlines()[0]


def conditions(options: Options, gpus: list[str], load: float) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    command = ["scripts/bench", *["TRACE_FOLDER"] * bool(options.traces)]
    command += [word for word in sys.argv[1:] if word in ("--quick", "--simulate", "--update-docs")]
    device = f"{', '.join(gpus)}, for all times but those of real time; simulated elsewhere"
    return "\n".join(
        [
            f"- Command: `{' '.join(command)}`",
            f"- Host: {model[1] if model else platform.machine()},"
            f" {len(os.sched_getaffinity(0))} cores, load {load:.1f} at the start",
            f"- Build: {compiler()}, {' '.join(platform.libc_ver())}",
            f"- Device: {device}"
            if gpus
            else "- Device: **simulated**. Times are each allocator's own overhead, not a speed-up"
            " over CUDA",
        ]
    )


def split_page(page: str, name: str) -> tuple[str, str, str]:
    """What comes before a block, the block, and what follows."""
    before, begin, rest = page.partition(f"<!-- scripts/bench: {name} -->\n")
    block, end, after = rest.partition("<!-- end -->\n")
    if not end:
        raise BenchError(f"the docs have lost the marks between which '{name}' goes")
    return before + begin, block.strip(), end + after


def with_block(page: str, name: str, block: str) -> str:
    before, _, after = split_page(page, name)
    return f"{before}\n{block}\n\n{after}"


def update_docs(options: Options, blocks: dict[str, str], headlines: dict[str, str]) -> None:
    """Only a whole run changes the README and the page's account of the machine."""
    is_whole = set(USUAL) <= set(options.sections)
    page = PAGE.read_text()
    for name in blocks.keys() - ({"heap"} if is_whole else {"heap", "conditions"}):
        page = with_block(page, name, blocks[name])
    PAGE.write_text(page)
    if is_whole:
        figures = table(["Measure", "Result"], headlines.items())
        README.write_text(with_block(README.read_text(), "headlines", figures))
    if "paper" in blocks:
        shutil.copytree(options.output / PLOTS, PAGE.parent / PLOTS, dirs_exist_ok=True)
    progress(f"updated {PAGE}")


def main() -> int:
    options = read_options()
    options.output.mkdir(parents=True, exist_ok=True)
    # A missing mark should not come to light only after minutes of measuring.
    for name in {*options.sections, "conditions"} - {"heap"} if options.update_docs else ():
        split_page(PAGE.read_text(), name)
    load = os.getloadavg()[0]
    gpus = [] if options.simulate else find_gpus()
    progress(f"timing on {gpus[0] if gpus else 'the SIMULATED device'}")

    blocks = {"conditions": conditions(options, gpus, load)}
    report = [f"## conditions\n\n{blocks['conditions']}\n"]
    print(report[-1], flush=True)
    headlines: dict[str, str] = {}
    targets, failed = [], False
    for name in options.sections:
        try:
            findings = SECTIONS[name](options, gpus)
        except (BenchError, OSError, subprocess.CalledProcessError) as error:
            progress(f"{name} FAILED: {error}")
            findings, failed = Findings([f"FAILED: {error}"]), True
        blocks[name] = findings.text()
        targets += findings.targets
        headlines |= findings.headlines
        report.append("\n\n".join([f"## {name}", blocks[name], *findings.details]) + "\n")
        print(report[-1], flush=True)

    if rows := [target.row(judged=not options.quick) for target in targets]:
        report.append(
            f"## targets\n\n{table(['Measure', 'Target', 'Reached', 'Verdict'], rows, 4)}\n"
        )
        print(report[-1], flush=True)
    (options.output / "report.md").write_text("\n".join(report))
    progress(f"wrote {options.output / 'report.md'}")
    if failed:
        return 2
    if options.update_docs:
        update_docs(options, blocks, headlines)
    return int(not options.quick and any(target.missed() for target in targets))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BenchError, OSError) as problem:
        print(f"scripts/bench: {problem}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
