"""The figures as a Markdown table, and the speed-ups as a chart."""

import math
from html import escape

from .harness import Figure

# Where the chart's scale starts.
LEAST = 0.5


def rounded(ratio: float) -> str:
    return f"{ratio:.0f}" if ratio >= 100 else f"{ratio:.3g}"


def table(figures: list[Figure]) -> str:
    lines = ["| work | measured | ratio | target |", "| --- | --- | ---: | --- |"]
    for figure in figures:
        target = figure.target and f"{rounded(figure.target)}: {'met' if figure.ratio >= figure.target else 'MISSED'}"
        lines.append(f"| {figure.work} | {figure.detail} | {rounded(figure.ratio)} | {target or 'none'} |")
    return "\n".join(lines)


def chart(figures: list[Figure]) -> str:
    """A bar on a logarithmic scale for each speed-up that has a target, and a tick at the target."""
    bars = [(figure, figure.target) for figure in figures if figure.is_speedup and figure.target]
    bottom = 40 + 26 * len(bars)

    def x(ratio: float) -> float:
        return round(470 + 120 * math.log10(max(ratio, LEAST)), 1)

    shapes = ['<rect width="100%" height="100%" fill="#fff"/>']
    shapes.append(f'<text x="{x(1)}" y="20">how many times faster mrcube is; a black tick marks the target</text>')
    for power in (1, 10, 100, 1000):
        shapes.append(f'<path d="M{x(power)} 32V{bottom}" stroke="#ccc"/>')
        shapes.append(f'<text x="{x(power)}" y="{bottom + 16}" text-anchor="middle">{power}×</text>')
    for line, (figure, target) in enumerate(bars):
        y = 40 + 26 * line
        shapes.append(f'<text x="{x(LEAST) - 8}" y="{y + 13}" text-anchor="end">{escape(figure.work)}</text>')
        shapes.append(f'<path d="M{x(1)} {y + 9}H{x(figure.ratio)}" stroke="#21918c" stroke-width="16"/>')
        shapes.append(f'<path d="M{x(target)} {y - 2}v22" stroke="#000" stroke-width="2"/>')
        shapes.append(f'<text x="{x(max(figure.ratio, target)) + 6}" y="{y + 13}">{rounded(figure.ratio)}×</text>')
    size = f'width="880" height="{bottom + 28}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *shapes, "</svg>\n"])
