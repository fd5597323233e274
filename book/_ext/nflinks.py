"""Links that nobody has to keep up: from a citation to its reference, from the API to chapters."""

import ast
import inspect
import pkgutil
import re
from collections import Counter, defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from IPython.core.inputtransformer2 import TransformerManager
from sphinx.application import Sphinx

BIBLIOGRAPHY = "book/reference/bibliography"
SMALL_WORDS = {"a", "and", "by", "et", "al", "in", "of", "others", "s", "the", "through"}


def words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.lower())) - SMALL_WORDS


@cache
def works(root: Path) -> list[tuple[str, set[str], set[str]]]:
    """Each work in the bibliography's tables: its key, its name's words, and its row's words."""
    rows = (root / f"{BIBLIOGRAPHY}.md").read_text(encoding="utf-8").splitlines()
    cited = r"([^|`]*){cite}`(\w+)`"
    return [(key, words(name), words(row)) for row in rows for name, key in re.findall(cited, row)]


def citation_anchor(root: Path, text: str, paragraph: str) -> str:
    """Where a link to the bibliography leads: to the work that its text names, if any.

    Between works of the same authors, the paragraph around the link decides.
    """

    def likeness(work: tuple[str, set[str], set[str]]) -> tuple[int, int, int]:
        _, name, row = work
        return len(name & words(text)), -len(name - words(text)), len(row & words(paragraph))

    key, name, _ = max(works(root), key=likeness)
    return f"#cite-{key}" if name & words(text) else ""


def point_citations(app: Sphinx, tree: nodes.document, name: str) -> None:
    address = app.builder.get_relative_uri(name, BIBLIOGRAPHY)
    for link in tree.findall(nodes.reference):
        if address and link.get("refuri") == address:
            link["refuri"] += citation_anchor(Path(app.srcdir), link.astext(), link.parent.astext())


def names_used(chapter: Path) -> list[str]:
    """The full name of everything of nfnotes that a chapter's code mentions, once a mention."""
    cells = nbformat.read(chapter, as_version=4).cells
    to_python = TransformerManager().transform_cell
    code = ast.parse("".join(to_python(cell.source) for cell in cells if cell.cell_type == "code"))
    imported, names = {}, []
    for node in ast.walk(code):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {name.asname or name.name: prefix + name.name for name in node.names}
    for node in ast.walk(code):
        if isinstance(node, ast.Name | ast.Attribute):
            first, dot, rest = ast.unparse(node).partition(".")
            if imported.get(first, "").startswith("nfnotes"):
                names.append(imported[first] + dot + rest)
    return names


@cache
def mentions(root: Path) -> dict[Any, Counter[Path]]:
    """How often each chapter mentions each function or class, and anything from each module."""
    counts = defaultdict(Counter)
    for chapter in sorted(root.glob("book/[0-9]*.ipynb")):
        for name in names_used(chapter):
            with suppress(AttributeError, ValueError):  # not a name, as in `nf.omp(...).channel`
                item = pkgutil.resolve_name(name)
                if inspect.isfunction(item) or inspect.isclass(item):
                    counts[item][chapter] += 1
                    counts[item.__module__.split(".")[1]][chapter] += 1
    return counts


def link_to_chapters(
    app: Sphinx, kind: str, name: str, item: Any, options: Any, lines: list[str]
) -> None:
    if kind not in ("function", "class"):
        return
    counts = mentions(Path(app.srcdir))
    if chapters := list(counts[item]):
        opening = "Used in chapter" + "s" * (len(chapters) > 1)
    elif chapters := [chapter for chapter, _ in counts[name.split(".")[1]].most_common(1)]:
        opening = "Its module is at work in chapter"
    else:
        return
    links = (f":doc:`{int(chapter.name[:2])} </book/{chapter.stem}>`" for chapter in chapters)
    lines += ["", f"{opening} {', '.join(links)}.", ""]
    for chapter in chapters:
        app.env.note_dependency(str(chapter))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", point_citations)
    app.connect("autodoc-process-docstring", link_to_chapters, priority=600)  # after Napoleon
    return {"parallel_read_safe": True, "parallel_write_safe": True}
