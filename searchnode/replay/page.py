"""The parts of a self-contained HTML report. Whatever text goes in is escaped here."""

import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.util import find_spec
from typing import Any, NamedTuple

from searchnode.errors import SearchnodeError

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2430; background: #fff;
       max-width: 1120px; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #d8dde5; }
p { max-width: 48rem; overflow-wrap: anywhere; }
.plots { display: flex; flex-wrap: wrap; gap: 0.5rem; }
.plots svg { width: 360px; max-width: 100%; height: auto; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 1.2rem 0.2rem 0; text-align: left; border-bottom: 1px solid #eef0f4; }
"""
# Okabe and Ito's, which stay apart for colour-blind readers.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
MARKERS = "osD^v<>"


class Lines(NamedTuple):
    title: str
    x_label: str
    series: Mapping[str, Mapping[Any, float]]
    is_logarithmic: bool = False


class Bars(NamedTuple):
    title: str
    values: Mapping[str, float]


def require_plotting() -> None:
    if find_spec("matplotlib") is None:
        raise SearchnodeError("A report needs matplotlib. Install it with: pip install matplotlib")


def page(title: str, parts: Iterable[str]) -> bytes:
    html = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{STYLE}</style><h1>{escape(title)}</h1>\n"
    )
    return (html + "\n".join(parts)).encode(errors="replace")


def section(heading: str, text: str) -> str:
    return f"<h2>{escape(heading)}</h2><p>{escape(text)}</p>"


def table(rows: Sequence[Sequence[str]], has_header: bool = True) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "th" if has_header and not number else "td"
        lines.append(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>")
    return f'<div class="table"><table>{"".join(lines)}</table></div>'


def plots(*charts: Lines | Bars) -> str:
    return f'<div class="plots">{"".join(svg_of([chart]) for chart in charts)}</div>'


def svg_of(charts: Sequence[Lines | Bars]) -> str:
    """Side by side."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"svg.fonttype": "none", "font.size": 9}):
        figure = Figure((4.2 * len(charts), 2.9), layout="constrained")
        for chart, axes in zip(
            charts, figure.subplots(1, len(charts), squeeze=False)[0], strict=True
        ):
            axes.set_title(chart.title, loc="left", fontweight="bold")
            axes.spines[["top", "right"]].set_visible(False)
            if isinstance(chart, Bars):
                _draw_bars(axes, chart)
            else:
                _draw_lines(axes, chart)
        text = io.StringIO()
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw_bars(axes: Any, chart: Bars) -> None:
    bars = axes.barh(list(chart.values), list(chart.values.values()), color=COLOURS[0])
    axes.bar_label(bars, fmt=_number, padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.xaxis.set_visible(False)
    axes.spines["bottom"].set_visible(False)


def _draw_lines(axes: Any, chart: Lines) -> None:
    for number, (name, points) in enumerate(chart.series.items()):
        style = {"color": COLOURS[number % len(COLOURS)], "marker": MARKERS[number % len(MARKERS)]}
        axes.plot(list(points), list(points.values()), label=name, markersize=3.5, **style)
    if chart.is_logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: _number(value))
        axes.xaxis.set_minor_formatter("")
    axes.set_xlabel(chart.x_label)
    axes.set_ylim(0, max(1.08 * axes.get_ylim()[1], 1e-9))
    axes.yaxis.set_major_formatter(lambda value, _: _number(value))
    axes.grid(axis="y", color="#eef0f4")
    if len(chart.series) > 1:
        axes.legend(frameon=False, fontsize=8, ncols=1 + len(chart.series) // 5)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
