"""What a section finds, as Markdown."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field


@dataclass
class Target:
    name: str
    limit: float
    reached: float | None  # None if it was not measured
    at_least: bool = False
    form: str = ".2f"
    remark: str = ""

    def missed(self) -> bool:
        if self.reached is None:
            return False
        return self.reached < self.limit if self.at_least else self.reached > self.limit

    def row(self, judged: bool) -> list[str]:
        bound = f"at {'least' if self.at_least else 'most'} {self.limit:g}"
        if self.reached is None:
            return [self.name, bound, self.remark, "not measured"]
        reached = format(self.reached, self.form) + (f" ({self.remark})" if self.remark else "")
        verdict = "not judged" if not judged else "**MISSED**" if self.missed() else "met"
        return [self.name, bound, reached, verdict]


@dataclass
class Findings:
    paragraphs: list[str]
    targets: list[Target] = field(default_factory=list)
    details: list[str] = field(default_factory=list)  # for the report, and not for the manual
    headlines: dict[str, str] = field(default_factory=dict)  # for the README

    def text(self) -> str:
        return "\n\n".join(self.paragraphs)


NO_TRACES = "no TRACE_FOLDER was given"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> str:
    """The first `words` columns are text and the others numbers, lined up for a terminal too."""
    cells = [[cell.replace("|", r"\|") for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (w - 1) + ("-" if i < words else ":") for i, w in enumerate(widths)])

    def line(row: list[str]) -> str:
        pairs = enumerate(zip(row, widths, strict=True))
        return " | ".join(cell.ljust(w) if i < words else cell.rjust(w) for i, (cell, w) in pairs)

    return "\n".join(f"| {line(row)} |" for row in cells)
