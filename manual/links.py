"""A Sphinx extension that links each public name in code font to its entry in the reference."""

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


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("doctree-resolved", _link_names)
    return {"parallel_read_safe": True}
