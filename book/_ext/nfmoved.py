"""Keep the address of a page that has moved: `nf_moved` in _config.yml maps old names to new."""

from pathlib import Path

from sphinx.application import Sphinx

# The script keeps the anchor. The other two ways serve a reader without scripts.
REDIRECT = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>This page has moved</title>
<link rel="canonical" href="{0}">
<script>location.replace("{0}" + location.search + location.hash)</script>
<noscript><meta http-equiv="refresh" content="0; url={0}"></noscript>
<p>This page has <a href="{0}">moved</a>.</p></html>
"""


def write_redirects(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html":
        return
    for old, new in app.config.nf_moved.items():
        if new in app.env.found_docs:  # `make pages` may leave it out
            page = REDIRECT.format(app.builder.get_relative_uri(old, new))
            Path(app.outdir, f"{old}.html").write_text(page, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("nf_moved", {}, "")
    app.connect("build-finished", write_redirects)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
