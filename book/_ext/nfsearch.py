"""What the search leaves out of its index. book/_static/search.js ranks and shows the results."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx


def trim_the_index(app: Sphinx) -> None:
    """Leave out TeX everywhere, and the assignments' code, most of which tests the answers."""
    if app.builder.format != "html":
        return
    index_page = app.builder.index_page

    def index_what_is_read(name: str, tree: nodes.document, title: str) -> None:
        unread = (nodes.math, nodes.math_block)
        if "/assignments/release/" in name:
            unread += (nodes.literal_block,)
        tree = tree.deepcopy()
        for node in list(tree.findall(lambda node: isinstance(node, unread))):
            node.parent.remove(node)
        index_page(name, tree, title)

    app.builder.index_page = index_what_is_read


def add_script(app: Sphinx, name: str, *_: Any) -> None:
    if name == "search":
        app.add_js_file("search.js", defer="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", trim_the_index)
    app.connect("html-page-context", add_script)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
