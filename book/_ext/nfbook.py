"""The book's scripts, style and glossary, and pages to write again though they are unchanged."""

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.domains.std import Glossary
from sphinx.environment import BuildEnvironment


class MarkdownGlossary(Glossary):
    """A glossary written as Jupyter needs it: a line "term, synonym", then ": definition"."""

    def run(self) -> list[nodes.Node]:
        lines = StringList()
        for source, number, line in self.content.xitems():
            for part in [f"  {line[2:]}"] if line.startswith((": ", "  ")) else line.split(", "):
                lines.append(part, source, number)
        self.content = lines
        return super().run()


def pages_with_a_stale_sidebar(app: Sphinx, env: BuildEnvironment) -> set[str]:
    """Every page lists every other, so a new title or order has them all written again."""
    titles = {name: title.astext() for name, title in env.titles.items()}
    contents = sorted(env.toctree_includes.items()), sorted(titles.items())
    before, env.nf_contents = getattr(env, "nf_contents", None), repr(contents)
    return set() if before == env.nf_contents else env.found_docs


def pages_that_define_terms(app: Sphinx, env: BuildEnvironment) -> set[str]:
    """Search puts a definition first, but Sphinx forgets those of the pages that it skips."""
    return {name for name, _ in env.domaindata["std"].get("terms", {}).values()}


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_js_file("sliders.js", defer="defer")
    app.add_js_file("reading.js", defer="defer")
    app.add_css_file("book.css")
    app.add_directive_to_domain("std", "glossary", MarkdownGlossary, override=True)
    app.connect("env-updated", pages_with_a_stale_sidebar)
    app.connect("env-updated", pages_that_define_terms)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
