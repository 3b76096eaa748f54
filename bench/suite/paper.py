"""The paper's two figures: the latency of each call, and memory in use against memory held."""

import tempfile
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from options import Options
from players import CUDA_MALLOC, MIB, Contestant, Player, devalloc, malloc_large_rounds, progress
from real_time import time_each
from report import Findings, table

PLOTS = "plots"
CONTESTANTS = [
    devalloc(f"`{strategy}`", strategy=strategy, free="immediate")
    for strategy in ("segregated-fit", "tlsf")
]
COLOURS = ("#d55e00", "#0072b2", "#444444")


@dataclass
class Curves:
    label: str
    mallocs: NDArray[np.uint32]
    frees: NDArray[np.uint32]
    live: NDArray[np.float64]
    held: NDArray[np.float64]
    driver_calls: int

    def mean(self) -> float:
        return float(self.mallocs.mean() + self.frees.mean())


def measure(contestant: Contestant, allocations: int, gpu: bool) -> Curves:
    """In two runs, because reading the memory held would disturb the times."""
    progress(f"paper: {contestant.name}")
    workload = malloc_large_rounds(allocations)
    with Player(contestant, workload, gpu) as player:
        is_free, times = time_each(player, 1).T
        counters = player.ask("counters")
    with Player(contestant, workload, gpu) as player, tempfile.NamedTemporaryFile() as file:
        player.ask("watch", 1, file.name)
        live, held = np.fromfile(file.name, np.uint64).reshape(-1, 2).T / MIB
    calls = counters["driver_allocations"] + counters["driver_frees"]
    return Curves(
        contestant.name.strip("`"),
        *(times[is_free == 0], times[is_free == 1], live, held),
        driver_calls=len(times) if contestant.settings is None else calls,
    )


def draw_latency(figure: Figure, curves: list[Curves]) -> None:
    left = figure.add_subplot(1, 2, 1, title="cudaMalloc", ylabel="nanoseconds", yscale="log")
    right = figure.add_subplot(1, 2, 2, title="cudaFree", sharey=left)
    for each, colour in zip(curves, COLOURS, strict=False):
        for axes, times in ((left, each.mallocs), (right, each.frees)):
            axes.plot(times, ".", markersize=2.5, alpha=0.6, color=colour, label=each.label)
            axes.set_xlabel("call")
    right.legend(markerscale=4, loc="upper right")


def draw_memory(figure: Figure, curves: list[Curves]) -> None:
    axes = figure.add_subplot(xlabel="operation", ylabel="MiB")
    axes.plot(curves[0].live, color="#999999", linewidth=0.5, label="in use")
    for each, colour in zip(curves, COLOURS, strict=False):
        axes.plot(each.held, color=colour, linewidth=1.4, label=f"held by {each.label}")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower center", ncols=len(curves) + 1)


def paper(options: Options, gpus: list[str]) -> Findings:
    contestants = CONTESTANTS + [CUDA_MALLOC] * bool(gpus)
    curves = [measure(each, options.scaled(5000, 100), bool(gpus)) for each in contestants]
    where = gpus[0] if gpus else "simulated device"
    caveat = "" if gpus else ": devalloc's own overhead, not a comparison with CUDA"
    (options.output / PLOTS).mkdir(exist_ok=True)
    paragraphs = []
    for name, title, draw in (
        ("latency", f"Latency of each call on malloc-large ({where}{caveat})", draw_latency),
        ("memory", f"Memory in use and held on malloc-large ({where})", draw_memory),
    ):
        figure = Figure(figsize=(10, 4), layout="constrained")
        figure.suptitle(title)
        draw(figure, curves)
        for axes in figure.axes:
            axes.grid(alpha=0.25)
        figure.savefig(options.output / PLOTS / f"{name}.png", dpi=110)
        paragraphs.append(f"![{title}]({PLOTS}/{name}.png)")

    def row(each: Curves) -> list[str]:
        calls = len(each.mallocs) + len(each.frees)
        return [
            f"`{each.label}`",
            *(f"{np.median(times):,.0f}" for times in (each.mallocs, each.frees)),
            f"{each.held.max() / each.live.max():.2f}",
            f"{calls - each.driver_calls:,} of {calls:,}",
            f"{curves[-1].mean() / each.mean():,.1f}" if gpus else "not measured",
        ]

    header = ["Strategy", "Median malloc, ns", "Median free, ns", "Peak held over live"]
    header += ["Driver calls avoided", "Times faster than CUDA"]
    return Findings([*paragraphs, table(header, map(row, curves))])
