"""Run the book's pages side by side, and only those that may have changed.

MyST-NB's cache knows a page by its code alone. So the cache lives in a folder named after the
library and the installed packages, and a change to either starts an empty one. This extension
fills the cache before Sphinx reads the pages, one after another, and finds them all there.
In `make test`, nbval has put the chapters there already: see tests/for_the_book.py.
"""

import hashlib
import html
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from importlib.metadata import distributions
from pathlib import Path

from docutils import nodes
from joblib import cpu_count
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from jupyter_cache.executors.utils import single_nb_execution
from myst_nb.core.read import create_nb_reader
from nbformat import NotebookNode
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.errors import SphinxError
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

logger = logging.getLogger(__name__)
LABELS = Path(__file__).with_name("nflabels.py")


def fingerprint(root: Path, *others: Path) -> str:
    """A digest of the library with its data, the versions pinned and installed, and `others`."""
    versions = sorted({f"{found.name} {found.version}" for found in distributions()})
    digest = hashlib.sha256(repr([sys.version, versions]).encode())
    for path in [root / "requirements.txt", *others, *sorted((root / "nfnotes").rglob("*"))]:
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(repr(path.parts[-2:]).encode() + path.read_bytes())
    return digest.hexdigest()[:16]


def cache_folder(root: Path, build: Path) -> Path:
    """Where the pages that ran with today's library are kept. Older folders are removed."""
    cache = build / ".executed" / fingerprint(root, LABELS)
    if not cache.exists():
        shutil.rmtree(cache.parent, ignore_errors=True)
    return cache


def choose_cache(app: Sphinx, config: Config) -> None:
    cache = cache_folder(Path(app.srcdir), Path(app.outdir).parent)
    config.nb_execution_cache_path = str(cache)  # when this changes, Sphinx reads every page anew


def keep(cache: Path | str, page: NotebookNode, path: Path) -> None:
    bundle = CacheBundleIn(page, str(path))
    get_cache(cache).cache_notebook_bundle(bundle, check_validity=False, overwrite=True)


def kernel_environment() -> dict[str, str]:
    paths = [str(LABELS.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    return {
        "NFNOTES_STATIC": "1",  # `nfnotes.widgets` draws every frame into the page
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(paths),
    }


def source(env: BuildEnvironment, name: str) -> Path:
    """A page's file. Sphinx does not know that of a chapter which `make pages` leaves out."""
    return Path(env.doc2path(name)) if name in env.found_docs else Path(env.srcdir, f"{name}.ipynb")


def read(env: BuildEnvironment, name: str) -> NotebookNode | None:
    """The page as a notebook, or None if it is not to be run."""
    path = source(env, name)
    text = path.read_text(encoding="utf-8")
    reader = create_nb_reader(str(path), env.myst_config, env.mystnb_config, text)
    if reader is None or any(map(path.match, env.mystnb_config.execution_excludepatterns)):
        return None
    return reader.read(text)


def run(env: BuildEnvironment, names: list[str]) -> None:
    """Put these pages into the cache, running those that it lacks."""
    cache, failures = get_cache(env.mystnb_config.execution_cache_path), []
    known = {record.hashkey for record in cache.list_cache_records()}
    execute = partial(
        single_nb_execution,
        timeout=env.mystnb_config.execution_timeout,
        allow_errors=False,
        extra_arguments=["--IPKernelApp.extensions=nflabels", "--log-level=ERROR"],
    )
    with ThreadPoolExecutor(env.config.nf_jobs) as pool:  # each thread only waits for a kernel
        jobs = {}
        for name in names:
            if (page := read(env, name)) and cache.create_hashed_notebook(page)[1] not in known:
                jobs[pool.submit(execute, page, str(source(env, name).parent))] = name
        try:
            for job in as_completed(jobs):
                name, result = jobs[job], job.result()
                if result.err:
                    failures.append(f"{name}: {result.err}")
                else:
                    logger.info(f"Ran {name} in {result.time:.0f} s")
                    keep(cache.path, result.nb, source(env, name))
        finally:
            pool.shutdown(cancel_futures=True)  # after Ctrl-C, start no more
    if failures:
        raise SphinxError("\n".join(failures))


class ChapterOutput(SphinxDirective):
    """``{chapter-output} 11-results Fig. 3`` repeats the output whose caption starts so."""

    required_arguments, final_argument_whitespace = 2, True

    def run(self) -> list[nodes.Node]:
        name, start = f"book/{self.arguments[0]}", self.arguments[1]
        path = Path(self.env.srcdir, f"{name}.ipynb")
        if not path.exists():
            raise self.error(f"expected a chapter, got {self.arguments[0]}")
        self.env.note_dependency(str(path))
        run(self.env, [name])
        cache = get_cache(self.env.mystnb_config.execution_cache_path)
        _, chapter = cache.merge_match_into_notebook(read(self.env, name))
        outputs = [output for cell in chapter.cells for output in cell.get("outputs", [])]
        shown = [output.get("data", {}).get("text/html", "") for output in outputs]
        found = [text for text in shown if f"<figcaption>{html.escape(start)}" in text]
        if len(found) != 1:
            raise self.error(f"expected one caption in {name} to start {start!r}, got {len(found)}")
        return [nodes.raw("", found[0], format="html")]


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ.update(kernel_environment())
    app.add_config_value("nf_jobs", int(os.environ.get("NFNOTES_JOBS") or cpu_count()), "")
    app.add_directive("chapter-output", ChapterOutput)
    app.connect("config-inited", choose_cache)
    app.connect("env-before-read-docs", lambda app, env, names: run(env, names))
    return {"parallel_read_safe": False, "parallel_write_safe": True}
