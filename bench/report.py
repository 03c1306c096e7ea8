"""Results: printed as Markdown tables and saved as JSON, each as soon as it is known."""

import json
import os
import platform
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import duckdb


@dataclass
class Result:
    """With a peer, `value` is the peer's seconds divided by ours. Its unit is `x`, `%`, `s`, `bytes` or none."""

    case: str
    value: float | None = None
    unit: str = "x"
    seconds: float | None = None
    peer: str = ""
    peer_seconds: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""
    error: str = ""
    suite: str = ""

    @property
    def met(self) -> bool | None:
        if self.value is None or (self.at_least is None and self.at_most is None):
            return None
        return (self.at_least or 0) <= self.value and (self.at_most is None or self.value <= self.at_most)

    def cells(self) -> list[str]:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = " ".join(f"{sign} {show(bound, self.unit)}" for sign, bound in bounds if bound is not None)
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return [
            self.case,
            show(self.seconds, "s"),
            f"{self.peer}: {show(self.peer_seconds, 's')}" if self.peer else "",
            "**failed**" if self.error else show(self.value, self.unit),
            f"{target} {verdict}".strip(),
            " ".join((self.error or self.note).replace("|", "/").split()),
        ]


def show(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    if unit == "s":
        value, unit = (value, " s") if value >= 1 else (value * 1000, " ms")
    elif unit == "bytes":
        value, unit = (value / 2**30, " GB") if value >= 2**30 else (value / 2**20, " MB")
    return f"{value:,.0f}{unit}" if value >= 100 else f"{value:.3g}{unit}"


def describe_run(binary: Path, scale: float) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = show(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "bytes")
    version = subprocess.run([binary, "--version"], capture_output=True, text=True, check=False).stdout.strip()
    return (
        f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, scale {scale:g}, {version} ({binary.parent.name}), "
        f"DuckDB {duckdb.__version__}, {len(os.sched_getaffinity(0))} cores of "
        f"{model[1] if model else platform.machine()}, {memory}, load {os.getloadavg()[0]:.1f} at the start"
    )


@dataclass
class Report:
    path: Path
    runs: list[str]
    results: list[Result] = field(default_factory=list)
    suite: str = ""

    def __post_init__(self) -> None:
        print("\n\n".join(self.runs), flush=True)

    @classmethod
    def merge(cls, sources: list[Path], path: Path) -> "Report":
        saved = [json.loads(source.read_text()) for source in sources]
        suites: dict[str, dict[tuple[str, str], Result]] = {}
        for file in saved:
            results = [Result(**result) for result in file["results"]]
            for result in results:
                cases = suites.setdefault(result.suite, {})
                # A failure has no peer, and stands only until its case or its suite runs again.
                for key in ((result.case, ""), ("the suite", "")):
                    if key in cases and cases[key].error and cases[key] not in results:
                        del cases[key]
                cases[result.case, result.peer] = result
        report = cls(path, [run for file in saved for run in file["runs"]])
        for suite, cases in suites.items():
            report.suite = suite
            for result in cases.values():
                report.add(result)
        return report

    def add(self, result: Result) -> None:
        result.suite = self.suite
        if not self.results or self.results[-1].suite != self.suite:
            print(f"\n### {self.suite}\n\n| Case | Hyperspace | Against | Result | Target | Notes |\n{'|---' * 6}|")
        print(f"| {' | '.join(result.cells())} |", flush=True)
        self.results.append(result)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_text(json.dumps({"runs": self.runs, "results": list(map(asdict, self.results))}, indent=1))

    def ratio(self, case: str, ours: float, peer: str, theirs: float, target: float | None, note: str = "") -> None:
        self.add(Result(case, theirs / ours, seconds=ours, peer=peer, peer_seconds=theirs, at_least=target, note=note))

    @contextmanager
    def case(self, name: str) -> Iterator[None]:
        """Reports a failure inside it, and lets the run go on."""
        try:
            yield
        except Exception as error:
            self.add(Result(name, error=f"{type(error).__name__}: {error}"))
