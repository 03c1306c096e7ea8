"""Runs one seed, and writes what a person needs to know of a failure."""

import zlib
from collections import Counter

from generated.history import History, uses_workers
from generated.shrink import Shrinker
from generated.text import Statement
from generated.trial import Failure, Trial

# A run proves little unless these shares of its queries are compared, give rows, and are served by an index.
LEAST_COMPARED = 0.9
LEAST_WITH_ROWS = 0.6
LEAST_SERVED = 0.4


def run_seed(postgres, seed, shrink_seconds=60):
    """Gives what was counted, and the report of the first failure or else None."""
    workers, steps, shrinker = uses_workers(seed), [], None
    with Trial(postgres, workers) as trial:
        for made in History(seed):
            step = made.check() if isinstance(made, Statement) else made
            right = trial.oracle(step) if isinstance(made, Statement) else None
            if right and is_dull(step, right):
                continue
            steps.append(step)
            try:
                if right:
                    trial.check(step, right)
                else:
                    trial.do(step)
            except Failure as failure:
                counts = Counter(trial.counts)
                is_alive = trial.server.process.poll() is None
                shrinker = Shrinker(postgres, workers, steps, failure, shrink_seconds if is_alive else 0)
                if isinstance(made, Statement):
                    shrinker.simplify(trial, made)
                break
        else:
            trial.counts["partitions on workers"] = sum(worker.started() for worker in trial.workers)
            return trial.counts, None
    shrinker.drop_steps()
    shrinker.drop_rows()
    return counts, script(seed, workers, shrinker.steps, shrinker.failure)


def is_dull(check, right):
    """Many made-up queries have no rows, and such a one shows little. Two in three of them are passed over."""
    return not right.sqlstate and not right.rows and zlib.crc32(check.sql.encode()) % 3 != 0


def script(seed, workers, steps, failure):
    comments = f"Seed {seed}: {failure}\nSave this as a file, and run `tests/generate --replay FILE`."
    lines = [f"# {line}" for line in comments.splitlines()]
    lines += ["workers = True"] if workers else []
    return "\n".join([*lines, "steps = [", *(f"    {step!r}," for step in steps), "]"])


def weaknesses(counts):
    """The ways in which a run with these counts tested too little."""
    asked = counts["compared"] + sum(count for name, count in counts.items() if name.startswith("refused"))
    shares = [
        ("were compared", counts["compared"], asked, LEAST_COMPARED),
        ("gave rows", counts["with rows"], counts["compared"], LEAST_WITH_ROWS),
        ("were served by an index", counts["served by an index"], counts["sampled"], LEAST_SERVED),
    ]
    found = [f"only {part} of {whole} queries {what}" for what, part, whole, least in shares if part < least * whole]
    if counts["on workers"] and not counts["partitions on workers"]:
        found.append("the workers computed nothing")
    return found
