"""The report: one HTML file that needs no other, and runs no script."""

import base64
import contextlib
import functools
import io
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import NamedTuple

import jinja2
import markupsafe
import matplotlib
import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from jaxrepair import __version__
from jaxrepair._display import printable
from jaxrepair._files import PathLike
from jaxrepair._parallel import Threads, progress_bar
from jaxrepair.errors import DataError
from jaxrepair.report.effort import threads_for
from jaxrepair.report.findings import Findings, reason_for
from jaxrepair.report.html.section import Plot
from jaxrepair.report.html.sections import headline, sections
from jaxrepair.report.plots import style
from jaxrepair.report.text.conclusions import conclude

_SIZE = (5.2, 3.6)
# Text stays text, for the browser's fonts; fixed ids make the same analysis give the same file.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "jaxrepair"}


class Picture(NamedTuple):
    """A plot as a data URI, or the reason why there is none."""

    address: str = ""
    problem: str = ""


@functools.cache
def _template(name: str) -> jinja2.Template:
    def visible(value: object) -> object:
        return value if isinstance(value, markupsafe.Markup) else printable(value)

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxrepair.report.html"),
        autoescape=True,
        finalize=visible,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


@contextlib.contextmanager
def _drawing() -> Iterator[None]:
    """The report looks the same whatever the user's own settings, which are put back after."""
    before = style.any_glyph.set(True)
    try:
        with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph .* missing from|.* does not support .* natively"
            )
            yield
    finally:
        style.any_glyph.reset(before)


def _figure(plot: Plot) -> Figure:
    figure = Figure(_SIZE, layout="constrained")
    plot.draw(ax=figure.subplots())
    return figure


def _picture(figure: Future[Figure]) -> Picture:
    svg = io.BytesIO()
    try:
        # `savefig` would draw the figure once more, only to lay it out.
        FigureCanvasSVG(figure.result()).print_svg(svg, metadata={"Date": None, "Creator": None})
    except Exception as error:
        return Picture(problem=reason_for(error))
    # As an image, an SVG can neither run a script nor fetch anything.
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}")


def _pictures(plots: list[Plot], threads: int) -> dict[Plot, Picture]:
    """Figures are filled side by side, since some need compiling. Rendering is for one thread."""
    pictures = {}
    with _drawing(), Threads(threads) as pool, progress_bar(len(plots), "plots", None) as bar:
        for plot, figure in [(plot, pool.submit(_figure, plot)) for plot in plots]:
            pictures[plot] = _picture(figure)
            bar.update(1)
    return pictures


def report_html(analysis: Findings) -> str:
    parts = sections(analysis)
    plots = [plot for part in parts for plot in part.plots]
    leading = [plot for plot in plots if plot.leads]
    return _template("report.html").render(
        analysis=analysis,
        conclusions=conclude(analysis),
        sections=parts,
        # A lone plot would leave half of the row empty.
        leading=leading if len(leading) == 2 else [],
        pictures=_pictures(plots, threads_for(analysis.data)),
        headline=headline(analysis),
        version=__version__,
    )


def notebook_html(analysis: Findings) -> str:
    page = _template("conclusions.html")
    return page.render(analysis=analysis, conclusions=conclude(analysis), leading=[])


def make_folder_for(path: PathLike) -> None:
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(
            f"Cannot make the folder for {path}: {error.strerror}. Name a file in a folder that "
            "is writable."
        ) from error
