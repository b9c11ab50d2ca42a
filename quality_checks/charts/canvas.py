"""A pair of axes on which marks are drawn. All marks of one style are one path, which keeps the text short."""

import base64
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image

from quality_checks.wording import number

Ticks = Sequence[tuple[float, str]]
Span = tuple[float, float]

BLUE = "#1f5f9e"
ORANGE = "#e08214"
RED = "#c0182b"
GREY = "#8a94a0"
PURPLE = "#7b3294"
SERIES = (BLUE, ORANGE, "#1b9e77", PURPLE, "#8c510a")
"""The colours of the styles series0, series1 and so on."""
HALF = (520, 270)
"""The size of a chart that takes half of the page's width."""
STYLE = f"""
.chart{{font:12px system-ui,sans-serif;fill:#3c4650;background:#fff}}
.chart path{{fill:none;stroke-linecap:round;stroke-linejoin:round}}
.chart image{{image-rendering:pixelated}}
.chart .middle{{text-anchor:middle}}.chart .end{{text-anchor:end}}
.chart .grid{{stroke:#e6e9ed}}.chart .guide{{stroke:{GREY};stroke-dasharray:4 4}}
.chart .limit{{stroke:{RED};stroke-dasharray:6 4}}.chart .curve{{stroke:{BLUE};stroke-width:1.5}}
.chart .band{{fill:{BLUE};opacity:.22}}.chart .today{{fill:#fff6dd}}
.chart .measured{{stroke:{BLUE};stroke-width:5}}.chart .estimate{{stroke:{ORANGE};stroke-width:5}}
.chart .alert{{stroke:{RED};stroke-width:7}}.chart .miss{{stroke:{RED};stroke-width:5}}
.chart .beyond{{stroke:#000;stroke-width:10;stroke-linecap:square}}
.chart .suspect{{stroke:{PURPLE};stroke-width:10}}
.chart .empty{{stroke:{GREY};stroke-width:4;stroke-linecap:square}}
.chart .range{{stroke:{ORANGE};stroke-width:1.5;opacity:.45}}.chart .spread{{stroke:{BLUE};opacity:.35}}
.chart .light{{fill:#fff}}.chart .small{{font-size:10px}}
{"".join(f".chart .series{number}{{stroke:{colour}}}" for number, colour in enumerate(SERIES))}
.chart .point{{stroke-width:7}}
"""
_LINES = ("guide", "limit", "curve")


@dataclass(frozen=True)
class Chart:
    """Finished SVG, in which every text has been escaped. A page that shows it must include STYLE."""

    title: str
    width: int
    height: int
    body: str

    def __html__(self) -> str:
        return self._svg(f'role="img" aria-label="{escape(self.title)}"', "")

    def as_markdown(self) -> str:
        """An image that carries its own data and style."""
        alone = self._svg('xmlns="http://www.w3.org/2000/svg"', f"<style>{STYLE}</style>")
        return f"![](data:image/svg+xml;base64,{base64.b64encode(alone.encode()).decode()})"

    def _svg(self, attributes: str, style: str) -> str:
        size = f'width="{self.width}" height="{self.height}" viewBox="0 0 {self.width} {self.height}"'
        return f'<svg class="chart" {attributes} {size}>{style}{self.body}</svg>'


class Canvas:
    """Marks take the data's coordinates, and leave out any point that is not finite."""

    def __init__(
        self, size: tuple[int, int], x: Span, y: Span, y_ticks: Ticks | None = None, y_title: str = "", bottom: int = 42
    ) -> None:
        self.width, self.height = size
        self._x = x
        self._y = y
        self._y_title = y_title
        self._y_ticks = round_ticks(y) if y_ticks is None else y_ticks
        widest = max((text_width(label) for _, label in self._y_ticks), default=0)
        self.left = widest + (32 if y_title else 14)
        self.right = self.width - 14
        self.top = 26
        self.bottom = self.height - bottom
        self._parts: list[str] = []

    def across(self, x: ArrayLike) -> NDArray[np.float64]:
        return np.interp(np.asarray(x, dtype=float), self._x, (self.left, self.right))

    def up(self, y: ArrayLike) -> NDArray[np.float64]:
        return np.interp(np.asarray(y, dtype=float), self._y, (self.bottom, self.top))

    def grid(self) -> None:
        heights = self.up([at for at, _ in self._y_ticks])
        self._path("grid", "".join(f"M{self.left} {y:.0f}H{self.right}" for y in heights))

    def dots(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        self._path(style, "".join(dict.fromkeys(f"M{a} {b}h0" for a, b in _pixels(self.across(x), self.up(y)))))

    def bars(self, style: str, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        self._path(style, "".join(f"M{a} {b}V{c}" for a, b, c in _pixels(self.across(x), self.up(low), self.up(high))))

    def line(self, style: str, x: ArrayLike, y: ArrayLike) -> None:
        points = _pixels(self.across(x), self.up(y))
        kept = [f"{a} {b}" for at, (a, b) in enumerate(points) if not at or points[at - 1] != [a, b]]
        self._path(style, "M" + " ".join(kept) if kept else "")

    def level(self, style: str, y: float) -> None:
        self.line(style, self._x, (y, y))

    def shade(self, style: str, x: Span) -> None:
        self.line(style, [x[0], x[1], x[1], x[0]], np.repeat(self._y, 2))

    def picture(self, colours: NDArray[np.uint8]) -> None:
        """Fills the plot with an image: (rows from the top, columns, RGB)."""
        png = io.BytesIO()
        Image.fromarray(colours).save(png, "PNG")
        place = f'x="{self.left}" y="{self.top}" width="{self.right - self.left}" height="{self.bottom - self.top}"'
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        self._parts.append(f'<image {place} preserveAspectRatio="none" href="{source}"/>')

    def text(self, style: str, x: float, y: float, text: str, turn: int = 0) -> None:
        """Unlike the marks, at a position in pixels."""
        place = f'transform="translate({x:.0f} {y:.0f}) rotate({turn})"' if turn else f'x="{x:.0f}" y="{y:.0f}"'
        styled = f' class="{style}"' if style else ""
        self._parts.append(f"<text{styled} {place}>{escape(text)}</text>")

    def legend(self, entries: dict[str, str]) -> None:
        """{a mark's style, or a colour: its meaning}"""
        x = min(self.left, 60)
        for style, meaning in entries.items():
            if style.startswith("#"):
                self._parts.append(f'<rect x="{x}" y="5" width="12" height="12" fill="{style}" stroke="#ccd2d9"/>')
            else:
                self._path(style, f"M{x - 2} 11h16" if style in _LINES else f"M{x + 8} 11h0")
            self.text("", x + 18, 15, meaning)
            x += text_width(meaning) + 32

    def finish(self, title: str, x_ticks: Ticks | None = None, x_title: str = "") -> Chart:
        for at, label in self._y_ticks:
            self.text("end", self.left - 6, float(self.up(at)) + 4, label)
        free_from = 0.0
        for at, label in round_ticks(self._x) if x_ticks is None else x_ticks:
            x = float(self.across(at))
            half = text_width(label) / 2
            centre = min(max(x, half), self.width - half)
            if centre - half >= free_from:
                self._path("guide", f"M{x:.0f} {self.bottom}v4")
                self.text("middle", centre, self.bottom + 17, label)
                free_from = centre + half + 14
        if x_title:
            self.text("middle", (self.left + self.right) / 2, self.height - 6, x_title)
        if self._y_title:
            self.text("middle", 12, (self.top + self.bottom) / 2, self._y_title, turn=-90)
        return Chart(title, self.width, self.height, "".join(self._parts))

    def _path(self, style: str, moves: str) -> None:
        if moves:
            self._parts.append(f'<path class="{style}" d="{moves}"/>')


def span_of(*values: ArrayLike) -> Span:
    """From a little below the least finite value to a little above the greatest."""
    joined = np.concatenate([np.asarray(part, dtype=float).ravel() for part in values])
    finite = joined[np.isfinite(joined)]
    if not len(finite):
        return 0.0, 1.0
    low = float(finite.min())
    high = float(finite.max())
    size = max(abs(low), abs(high))
    margin = 0.04 * (high - low) if high - low > 1e-12 * size else 0.01 * size or 1.0
    return low - margin, high + margin


def round_ticks(span: Span) -> Ticks:
    """About five, at multiples of 1, 2 or 5 times a power of ten."""
    rough = (span[1] - span[0]) / 5.5
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    digits = max(5, math.ceil(math.log10(max(map(abs, span)) / step)) + 1)
    multiples = range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)
    return [(multiple * step, number(multiple * step, digits)) for multiple in multiples]


def text_width(text: str) -> int:
    """In pixels, and on the generous side, since the reader's font is unknown."""
    return round(sum(12 if ord(letter) > 0x2E7F else 8.5 if letter.isupper() else 7 for letter in text))


def shortened(name: str, most: int = 28) -> str:
    """Keeps both ends, since names often differ only in their last letters."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def _pixels(*coordinates: NDArray[np.float64]) -> list[list[int]]:
    points = np.column_stack(np.broadcast_arrays(*coordinates))
    return points[np.isfinite(points).all(axis=1)].round().astype(int).tolist()
