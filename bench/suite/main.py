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

from counting import dlsym, instructions
from memory import memory, vmm
from options import BUILD, ROOT, Options, read_options
from paper import PLOTS, paper
from players import BenchError, find_gpus, progress
from real_time import real_time
from report import Findings, Target, table
from timing import speed, threads

PAGE = ROOT / "docs/performance.md"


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
    device = f"{', '.join(gpus)}, for speed, threads and the paper's figures; simulated elsewhere"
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


def fill_page(page: str, blocks: dict[str, str]) -> str:
    for name, text in blocks.items():
        before, begin, rest = page.partition(f"<!-- scripts/bench: {name} -->\n")
        _, end, after = rest.partition("<!-- end -->\n")
        if not end:
            raise BenchError(f"{PAGE} has lost the marks between which '{name}' goes")
        page = f"{before}{begin}\n{text}\n\n{end}{after}"
    return page


def update_docs(options: Options, blocks: dict[str, str]) -> None:
    blocks = {name: text for name, text in blocks.items() if name != "heap"}
    PAGE.write_text(fill_page(PAGE.read_text(), blocks))
    shutil.copytree(options.output / PLOTS, PAGE.parent / PLOTS, dirs_exist_ok=True)
    progress(f"updated {PAGE}")


def main() -> int:
    options = read_options()
    options.output.mkdir(parents=True, exist_ok=True)
    load = os.getloadavg()[0]
    gpus = [] if options.simulate else find_gpus()
    progress(f"timing on {gpus[0] if gpus else 'the SIMULATED device'}")

    blocks, targets, failed = {}, [], False
    for name in options.sections:
        try:
            findings = SECTIONS[name](options, gpus)
        except (BenchError, OSError, subprocess.CalledProcessError) as error:
            progress(f"{name} FAILED: {error}")
            findings, failed = Findings([f"FAILED: {error}"]), True
        blocks[name] = findings.text()
        targets += findings.targets
        print(f"## {name}\n\n{blocks[name]}\n", flush=True)

    rows = [target.row(judged=not options.quick) for target in targets]
    blocks["targets"] = conditions(options, gpus, load)
    if rows:
        blocks["targets"] += "\n\n" + table(["Measure", "Target", "Reached", "Verdict"], rows, 4)
    print(f"## targets\n\n{blocks['targets']}\n", flush=True)
    report = options.output / "report.md"
    report.write_text("\n".join(f"## {name}\n\n{text}\n" for name, text in blocks.items()))
    progress(f"wrote {report}")
    if failed:
        return 2
    if options.update_docs:
        update_docs(options, blocks)
    return int(not options.quick and any(target.missed() for target in targets))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BenchError, OSError) as problem:
        print(f"scripts/bench: {problem}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
