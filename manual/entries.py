"""A Sphinx extension that tidies the entries of the API reference, and links names to them."""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

_UNLINKED = (nodes.reference, nodes.title, nodes.literal_block)
_HIDDEN_COLON = "\N{FULLWIDTH COLON}"


def _is_linkable(node: nodes.Node) -> bool:
    return node is None or (not isinstance(node, _UNLINKED) and _is_linkable(node.parent))


def _link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    described = app.env.domains["py"].objects
    for literal in list(tree.findall(nodes.literal)):
        name = literal.astext()
        # A bare word such as `fit` or `average` is as often an argument, a key or a command.
        if name.isalpha() and name.islower() and page != "reference/api":
            continue
        entry = described.get(f"jaxrepair.{name.removeprefix('jrp.')}")
        if entry and _is_linkable(literal):
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, literal.deepcopy())
            literal.replace_self(link)


def _before_napoleon(app: Sphinx, kind: str, *event: Any) -> None:
    """It takes what precedes a property's colon for a type, and misses a `**` within a line."""
    lines = event[-1]
    if kind == "property" and lines:
        lines[0] = lines[0].replace(":", _HIDDEN_COLON)
    lines[:] = [re.sub(r", \*\*(\w+:)", r", \\*\\*\1", line) for line in lines]


def _after_napoleon(*event: Any) -> None:
    event[-1][:] = [line.replace(_HIDDEN_COLON, ":") for line in event[-1]]


def _set_colons(app: Sphinx, tree: nodes.document) -> None:
    """Napoleon parts a name from its description by two hyphens."""
    for field in tree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if re.match(r" --(\s|$)", text):
                text.parent.replace(text, nodes.Text(f":{text[3:]}"))


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("autodoc-process-docstring", _before_napoleon, priority=400)
    app.connect("autodoc-process-docstring", _after_napoleon, priority=600)
    app.connect("doctree-read", _set_colons)
    app.connect("doctree-resolved", _link_names)
    return {"parallel_read_safe": True}
