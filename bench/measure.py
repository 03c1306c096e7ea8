"""Timing a series of queries, and comparing two engines' answers to it."""

import math
import random
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeVar

Rows = list[tuple[Any, ...]]
T = TypeVar("T")


class Failure(Exception):
    """A case cannot be trusted: a wrong answer, or an index that was not used."""


@dataclass
class Timing:
    seconds: float
    answers: list[Rows]


def random_keys(largest: int, count: int = 3000) -> list[int]:
    """Distinct keys from 1 to `largest`, the same on every run."""
    return random.Random(largest).sample(range(1, largest + 1), min(count, largest))


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def measure(run: Callable[[T], Rows], inputs: Sequence[T], seconds: float) -> Timing:
    """The median time of as many inputs as start within `seconds`. The first only warms up, unless it is the last."""
    times: list[float] = []
    answers = []
    deadline = time.perf_counter() + seconds
    for item in inputs:
        start = time.perf_counter()
        if times and start > deadline:
            break
        answers.append(run(item))
        times.append(time.perf_counter() - start)
    return Timing(statistics.median(times[1:] or times), answers)


def same_value(a: object, b: object) -> bool:
    if isinstance(a, float | Decimal) and isinstance(b, float | Decimal) and float in (type(a), type(b)):
        # DuckDB divides decimals as floats, where we keep six digits or more.
        return math.isclose(a, b, rel_tol=1e-9, abs_tol=2e-6)
    return a == b


def check_agreement(ours: Timing, theirs: Timing, peer: str) -> None:
    """Compares the answers that both got to, ignoring the order of rows."""

    def in_order(rows: Rows) -> Rows:
        return sorted(rows, key=lambda row: [(value is None, value) for value in row])

    for number, (our_rows, their_rows) in enumerate(zip(ours.answers, theirs.answers, strict=False), 1):
        if len(our_rows) != len(their_rows):
            raise Failure(f"answer {number} has {len(our_rows)} rows, and {peer} gives {len(their_rows)}")
        for a, b in zip(in_order(our_rows), in_order(their_rows), strict=True):
            if len(a) != len(b) or not all(map(same_value, a, b)):
                raise Failure(f"answer {number} has {a} where {peer} gives {b}")
