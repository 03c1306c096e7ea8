"""One SVG chart of the speed-ups that have targets, on a logarithmic axis. Losses point left."""

import math
from html import escape

from bench.report import Result, show

WIDTH, LEFT, RIGHT, TOP, ROW = 900, 400, 60, 56, 24


def text(x: float, y: float, content: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(content)}</text>'


def line(x: float, top: float, bottom: float, colour: str, width: int) -> str:
    return f'<path d="M{x:.0f} {top}V{bottom}" stroke="{colour}" stroke-width="{width}"/>'


def draw(results: list[Result]) -> str:
    # Single TPC-H queries have a floor below 1 against ourselves, and would crowd out the rest.
    bars = [
        (f"{result.case}, against {result.peer}", result.value, result.at_least)
        for result in results
        if result.peer and result.value and result.at_least and not result.case.removeprefix("Q").isdigit()
    ]
    powers = [math.log10(number) for _, value, target in bars for number in (value, target)]
    low, high = math.floor(min([0, *powers])), math.ceil(max([1, *powers]))
    bottom = TOP + ROW * len(bars)

    def x(value: float) -> float:
        return LEFT + (math.log10(value) - low) / (high - low) * (WIDTH - LEFT - RIGHT)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {bottom + 12}" font-family="sans-serif" '
        'font-size="12"><rect width="100%" height="100%" fill="white"/>',
        text(WIDTH / 2, 20, "Times faster than the peer. A black mark is the target; orange bars miss it.", "middle"),
    ]
    for tick in (10.0**power for power in range(low, high + 1)):
        parts += [line(x(tick), TOP - 6, bottom, "#ccc", 1), text(x(tick), TOP - 12, show(tick, "x"), "middle")]
    for row, (label, value, target) in enumerate(bars):
        y = TOP + ROW * row
        start, end = sorted((x(1), x(value)))
        colour = "#3b7dd8" if value >= target else "#e8833a"
        parts += [
            text(LEFT - 10, y + 13, label, "end"),
            f'<rect x="{start:.0f}" y="{y}" width="{max(end - start, 1):.0f}" height="17" fill="{colour}"/>',
            line(x(target), y - 2, y + 19, "black", 2),
            text(max(end, x(target)) + 6, y + 13, show(value, "x")),
        ]
    return "\n".join([*parts, "</svg>\n"])
