"""Runs the benchmark's sections and writes what they find. scripts/bench starts it."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from counting import dlsym, instructions
from kinds import kinds
from memory import memory, vmm
from options import BUILD, ROOT, USUAL, Options, read_options
from paper import PLOTS, paper
from players import BenchError, find_gpus, progress
from real_time import real_time
from report import Findings, Target, table
from timing import speed, threads

PAGE = ROOT / "docs/performance.md"
README = ROOT / "README.md"

# The README's words for the targets that it repeats.
HEADLINES = {
    "Driver calls left, %, real traces, device 3": "Driver calls that remain, on real traces, in %",
    "Peak held over the driver's, real traces, device 3": "Peak memory over the driver's own there",
    "Own instructions a pair, `wait`": "Instructions to allocate and free",
    "Times faster than the best peer, `wait`, worst workload": (
        "Times faster than the best of CUB and RMM, on the worst workload"
    ),
}


def heap(options: Options, _: list[str]) -> Findings:
    command = [str(ROOT / "bench/heap/run"), *["--update-docs"] * options.update_docs]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if not done.stdout:
        raise BenchError("bench/heap/run failed")
    missed = Target("Targets of `bench/heap/run` missed", 0, done.stdout.count("MISSED"), form="d")
    return Findings([done.stdout.strip()], [missed])


SECTIONS: dict[str, Callable[[Options, list[str]], Findings]] = {
    "instructions": instructions,
    "speed": speed,
    "threads": threads,
    "kinds": kinds,
    "memory": memory,
    "vmm": vmm,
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


def targets_block(heading: str, rows: Iterable[Sequence[str]]) -> str:
    return f"{heading}\n\n{table(['Measure', 'Target', 'Reached', 'Verdict'], rows, words=4)}"


def missed_targets(old: str, heading: str | None, targets: list[Target]) -> str:
    """The page's list of misses. Without a heading, those that were not measured again stay."""
    old_heading, _, old_table = old.partition("\n\n")
    rows = [[cell.strip() for cell in line[1:-1].split(" | ")] for line in old_table.splitlines()]
    measured = {target.name for target in targets}
    kept = [] if heading else [row for row in rows[2:] if row[0] not in measured]
    missed = [target.row(judged=True) for target in targets if target.missed()]
    return targets_block(heading or old_heading, kept + missed)


def update_readme(targets: list[Target]) -> None:
    reached = {target.name: format(target.reached or 0, target.form) for target in targets}
    rows = [[words, reached[name]] for name, words in HEADLINES.items()]
    before, _, after = split_page(README.read_text(), "headlines")
    README.write_text(f"{before}\n{table(['Measure', 'Result'], rows)}\n\n{after}")


def update_docs(
    options: Options, blocks: dict[str, str], heading: str, targets: list[Target]
) -> None:
    is_whole = set(USUAL) <= set(options.sections)
    page = PAGE.read_text()
    for name in blocks.keys() - {"heap"}:
        before, old, after = split_page(page, name)
        new = blocks[name]
        if name == "targets":
            new = missed_targets(old, heading if is_whole else None, targets)
        page = f"{before}\n{new}\n\n{after}"
    PAGE.write_text(page)
    if is_whole:
        update_readme(targets)
    if "paper" in blocks:
        shutil.copytree(options.output / PLOTS, PAGE.parent / PLOTS, dirs_exist_ok=True)
    progress(f"updated {PAGE}")


def main() -> int:
    options = read_options()
    options.output.mkdir(parents=True, exist_ok=True)
    # A missing mark should not come to light only after minutes of measuring.
    for name in {*options.sections, "targets"} - {"heap"} if options.update_docs else ():
        split_page(PAGE.read_text(), name)
    load = os.getloadavg()[0]
    gpus = [] if options.simulate else find_gpus()
    progress(f"timing on {gpus[0] if gpus else 'the SIMULATED device'}")

    blocks, details, targets, failed = {}, {"targets": ""}, [], False
    for name in options.sections:
        try:
            findings = SECTIONS[name](options, gpus)
        except (BenchError, OSError, subprocess.CalledProcessError) as error:
            progress(f"{name} FAILED: {error}")
            findings, failed = Findings([f"FAILED: {error}"]), True
        blocks[name] = findings.text()
        details[name] = "".join(f"\n\n{paragraph}" for paragraph in findings.details)
        targets += findings.targets
        print(f"## {name}\n\n{blocks[name]}{details[name]}\n", flush=True)

    rows = [target.row(judged=not options.quick) for target in targets]
    heading = conditions(options, gpus, load)
    blocks["targets"] = targets_block(heading, rows) if rows else heading
    print(f"## targets\n\n{blocks['targets']}\n", flush=True)
    report = options.output / "report.md"
    report.write_text(
        "\n".join(f"## {name}\n\n{text}{details[name]}\n" for name, text in blocks.items())
    )
    progress(f"wrote {report}")
    if failed:
        return 2
    if options.update_docs:
        update_docs(options, blocks, heading, targets)
    return int(not options.quick and any(target.missed() for target in targets))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BenchError, OSError) as problem:
        print(f"scripts/bench: {problem}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
