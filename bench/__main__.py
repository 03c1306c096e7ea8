"""The command line: picks the suites, finds the binary, and saves the results."""

import argparse
import json
import os
import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

from bench import chart
from bench.context import PEERS, ROOT, Bench
from bench.data import Data
from bench.report import Report, describe_run
from bench.suites import ONLY_BY_NAME, PREPARATIONS, SUITES


def parse_arguments() -> argparse.Namespace:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    suites = "\n".join(f"  {name:8} {run.__doc__}" for name, run in SUITES.items())
    parser = argparse.ArgumentParser(
        "bench/run", epilog=f"suites:\n{suites}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help="what to run (default: all but soak)")
    add("--scale", type=float, default=1, help="the TPC-H scale factor (default: 1; the targets are for 10)")
    add("--data", type=Path, default=cache / "hyperspace/bench", help="where data and indexes are kept between runs")
    add("--binary", type=Path, help="the server to measure (default: build it in release mode)")
    add("--queries", type=int, nargs="+", choices=range(1, 23), metavar="N", help="only these TPC-H queries")
    add("--skip", nargs="+", default=[], choices=PEERS, help="peers to leave out; 'off' is us with indexes off")
    add("--seconds", type=float, default=2, help="how long to repeat each query (default: 2)")
    add("--load-seconds", type=int, default=60, help="how long pgbench runs (default: 60)")
    add("--soak-minutes", type=float, default=30, help="how long the soak runs (default: 30)")
    add("--think-seconds", type=float, default=0, help="the soak's mean pause between statements (default: 0)")
    add("--timeout", type=int, default=900, help="seconds after which a statement of ours fails (default: 900)")
    add("--rebuild", action="store_true", help="discard the indexes kept from earlier runs")
    add("--prepare", action="store_true", help="only make the suites' data and the peers' copies")
    add("--output", type=Path, help="the JSON file to write; the chart goes beside it (default: in DATA/results)")
    add("--report", type=Path, nargs="+", metavar="JSON", help="run nothing: merge saved results, later ones winning")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(sorted(unknown))} (choose from {', '.join(SUITES)})")
    if arguments.scale < 0.01:
        parser.error("the smallest scale is 0.01")
    if arguments.soak_minutes <= 0 or arguments.think_seconds < 0:
        parser.error("--soak-minutes must be positive, and --think-seconds must not be negative")
    if arguments.binary and not os.access(arguments.binary, os.X_OK):
        parser.error(f"{arguments.binary} is not a program")
    return arguments


def build_release() -> Path:
    command = ["cargo", "build", "--release", "--locked", "--message-format", "json-render-diagnostics"]
    output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Path(next(path for line in output.splitlines() if (path := json.loads(line).get("executable"))))


def main() -> int:
    arguments = parse_arguments()
    data = Data(arguments.data.resolve(), arguments.scale)
    chosen = [name for name in SUITES if name in (arguments.suites or SUITES.keys() - ONLY_BY_NAME)]
    output = arguments.output or data.root / "results" / f"{datetime.now(UTC):%Y%m%d-%H%M%S}.json"
    if arguments.prepare:
        for prepare in (PREPARATIONS[name] for name in chosen if name in PREPARATIONS):
            prepare(data, set(arguments.skip))
        return 0
    if arguments.report:
        report = Report.merge(arguments.report, output)
    else:
        binary = (arguments.binary or build_release()).resolve()
        report = Report(output, [describe_run(binary, data.scale)])
        bench = Bench(
            binary,
            data,
            report,
            skip=set(arguments.skip),
            queries=arguments.queries or list(range(1, 23)),
            seconds=arguments.seconds,
            load_seconds=arguments.load_seconds,
            soak_minutes=arguments.soak_minutes,
            think_seconds=arguments.think_seconds,
            timeout=arguments.timeout,
        )
        if arguments.rebuild:
            shutil.rmtree(data.folder / "system", ignore_errors=True)
        for name in chosen:
            report.suite = name
            with report.case("the suite"):
                SUITES[name](bench)
    output.parent.mkdir(parents=True, exist_ok=True)
    output.with_suffix(".svg").write_text(chart.draw(report.results))
    print(f"\nSaved {output} and {output.with_suffix('.svg').name}")
    return int(any(result.error for result in report.results))


if __name__ == "__main__":
    sys.exit(main())
