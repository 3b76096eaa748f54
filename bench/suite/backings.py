"""What `vmm` costs in driver calls of each kind, and what it gains on a device that is tight."""

from collections.abc import Sequence

import shapes
from memory import (
    DEFAULT,
    MIDDLE,
    QUICK_LOOPS,
    ROUNDS,
    VMM,
    VMM_CALLS,
    device_for,
    generated,
    play,
    play_if_it_fits,
)
from options import Options
from players import CUDA_MALLOC, MIB, Workload, progress, traces
from report import NO_TRACES, Findings, Target, table

TIGHT = 1.05


def calls_by_kind(workloads: Sequence[Workload]) -> str:
    rows = []
    for workload in workloads:
        progress(f"vmm: {workload.name}")
        alone = play(CUDA_MALLOC, workload, 1)
        device = device_for(MIDDLE, alone.peak_live)
        mapped, regions = (play(each, workload, ROUNDS, device).calls for each in (VMM, DEFAULT))
        counts = (ROUNDS * alone.calls.total(), regions.total(), *(mapped[n] for n in VMM_CALLS))
        rows.append([workload.name, *(f"{count:,}" for count in counts)])
    return table(["Workload", "No pool", "Regions", *(f"`{name}`" for name in VMM_CALLS)], rows)


def vmm(options: Options, _: list[str]) -> Findings:
    with generated(QUICK_LOOPS if options.quick else shapes.LOOPS) as loops:
        return Findings([calls_by_kind([*traces(options), *loops])])


def tight(options: Options, _: list[str]) -> Findings:
    name = f"Traces that fail with `vmm` on a device of {TIGHT} times their peak"
    if not options.traces:
        return Findings([f"Not run: {NO_TRACES}."], [Target(name, 0, None, remark=NO_TRACES)])
    rows, failures = [], 0
    for workload in traces(options):
        progress(f"tight: {workload.name}")
        size = int(TIGHT * play(CUDA_MALLOC, workload, 1).peak_live)
        runs = [play_if_it_fits(each, workload, 1, size) for each in (CUDA_MALLOC, DEFAULT, VMM)]
        failures += runs[-1] is None
        outcomes = ("completes" if run else "out of memory" for run in runs)
        rows.append([workload.name, f"{size / MIB:,.0f}", *outcomes])
    missed = Target(name, 0, failures, form=".0f", remark=f"of {len(rows)}")
    return Findings(
        [table(["Trace", "Device, MiB", "No pool", "Regions", "`vmm`"], rows)], [missed]
    )
