"""Runs the generated test for as long as asked, or replays the script of a failure."""

import argparse
import itertools
import random
import runpy
import signal
import sys
import time
from collections import Counter

from generated import steps
from generated.postgres import postgres
from generated.seeds import run_seed, weaknesses
from generated.trial import Failure, Trial


def arguments():
    parser = argparse.ArgumentParser(prog="tests/generate", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=random.randrange(10**9), help="the first seed (default: a fresh one)")
    length = parser.add_mutually_exclusive_group().add_argument
    length("--minutes", type=float, default=10, help="stop after this long (default: 10)")
    length("--queries", type=int, help="stop after comparing this many queries")
    length("--seeds", type=int, help="stop after this many seeds")
    length("--replay", metavar="FILE", help="run a script that a failure printed, and show its plans")
    add("--failures", type=int, default=1, help="stop after this many failures (default: 1)")
    add("--shrink-seconds", type=float, default=60, help="how long to spend cutting down each failure (default: 60)")
    return parser.parse_args()


def generate(oracle, options):
    start, counts = time.monotonic(), Counter()
    print(f"starting at seed {options.seed}", flush=True)
    for seed in itertools.count(options.seed):
        counted, report = run_seed(oracle, seed, options.shrink_seconds)
        counts.update(counted)
        counts.update(seeds=1, failures=bool(report))
        if report:
            print(report, end="\n\n", flush=True)
        if counts["seeds"] % 50 == 0:
            print(f"up to seed {seed}: {counts['compared']} queries, {counts['failures']} failures", flush=True)
        if options.queries:
            is_done = counts["compared"] >= options.queries
        elif options.seeds:
            is_done = counts["seeds"] >= options.seeds
        else:
            is_done = time.monotonic() - start >= options.minutes * 60
        if is_done or counts["failures"] >= options.failures:
            break
    print(", ".join(f"{name}: {int(count)}" for name, count in sorted(counts.items())))
    for weakness in weaknesses(counts):
        print(weakness)
    return not counts["failures"] and not weaknesses(counts)


def replay(oracle, path):
    script = runpy.run_path(path, vars(steps))
    with Trial(oracle, script.get("workers", False)) as trial:
        for step in script["steps"]:
            try:
                trial.do(step)
            except Failure as failure:
                print(failure)
                for side in trial.sides if isinstance(step, steps.Check) else []:
                    print(f"\nThe plan with {side}:\n{trial.plan(step, side)}")
                return False
    print("no failure")
    return True


def main():
    options = arguments()
    # Leaving by an exception stops the servers too.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with postgres() as oracle:
        return replay(oracle, options.replay) if options.replay else generate(oracle, options)


sys.exit(0 if main() else 1)
