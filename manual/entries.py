"""A Sphinx extension that tidies the entries of the API reference, and links names to them."""

import re
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

_UNLINKED = (nodes.reference, nodes.title, nodes.literal_block)


def _is_linkable(node: nodes.Node) -> bool:
    return node is None or (not isinstance(node, _UNLINKED) and _is_linkable(node.parent))


def _link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    described = app.env.domains["py"].objects
    for literal in list(tree.findall(nodes.literal)):
        name = literal.astext()
        # A bare word such as `fit` or `average` is as often an argument, a key or a command.
        if name.isalpha() and name.islower():
            continue
        entry = described.get(f"jaxrepair.{name.removeprefix('jrp.')}")
        if entry and _is_linkable(literal):
            link = make_refnode(app.builder, page, entry.docname, entry.node_id, literal.deepcopy())
            literal.replace_self(link)


def _escape_stars(*event: Any) -> None:
    """Napoleon does so only for a name that begins its line."""
    lines = event[-1]
    lines[:] = [re.sub(r", \*\*(\w+:)", r", \\*\\*\1", line) for line in lines]


def _set_colons(app: Sphinx, tree: nodes.document) -> None:
    """Napoleon parts a name from its description by two hyphens."""
    for field in tree.findall(nodes.field_body):
        for text in list(field.findall(nodes.Text)):
            if re.match(r" --(\s|$)", text):
                text.parent.replace(text, nodes.Text(f":{text[3:]}"))


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("autodoc-process-docstring", _escape_stars, priority=400)
    app.connect("doctree-read", _set_colons)
    app.connect("doctree-resolved", _link_names)
    return {"parallel_read_safe": True}
