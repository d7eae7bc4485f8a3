"""A Sphinx extension that draws each formula as SVG, so that the site needs no script or font."""

import functools
import html
import re
from typing import Any

import ziamath
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

_SIZE = 16
# In em. A \left within a \left can be stretched without bound.
_TALLEST = 14


@functools.cache
def drawn(latex: str, *, inline: bool) -> str:
    """Sizes are in em, so that a formula grows with the text around it."""
    # The converter's own \sim is the keyboard's small tilde.
    source = re.sub(r"\\sim\b", "∼", latex)
    formula = ziamath.Latex(source, size=_SIZE, inline=inline, color="currentColor")
    # The converter passes on a command that it does not know as if it were a word.
    if unknown := re.search(r"\\[a-zA-Z{}]+|&amp;", formula.mathmlstr()):
        raise ValueError(f"{unknown[0]} is not understood")
    svg = formula.svg()
    box = re.search(r'viewBox="(.*?)"', svg)
    assert box is not None
    _, top, width, height = (1.08 * float(x) / _SIZE for x in box[1].split())
    if height > _TALLEST:
        raise ValueError("it came out too tall; use \\big for the inner brackets")
    style = f"width:{width:.3f}em;height:{height:.3f}em;vertical-align:{-(top + height):.3f}em"
    opening = f'<svg role="img" aria-label="{html.escape(latex)}" style="{style}" {box[0]}>'
    return opening + svg[svg.index(">") + 1 :]


def _visit(writer: Any, node: nodes.Element, *, inline: bool) -> None:
    latex, tag = node.astext().strip(), "span" if inline else "div"
    try:
        writer.body.append(f'<{tag} class="formula">{drawn(latex, inline=inline)}</{tag}>')
    except Exception as error:
        message = f"Cannot typeset {latex}: {error!r}"
        logging.getLogger(__name__).warning(message, location=node)
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, Any]:
    # Glyphs that are shared by id would clash between the formulas of a page.
    ziamath.config.svg2 = False
    ziamath.config.precision = 2
    inline, block = (functools.partial(_visit, inline=x) for x in (True, False))
    app.add_html_math_renderer("svg", (inline, None), (block, None))
    return {"parallel_read_safe": True}
