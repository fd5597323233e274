"""A pytest plugin with which the chapters run once: the book shows the run that nbval checked.

    pytest -p for_the_book --nbval book/*.ipynb

nbval's kernels are set up as the build's, and a chapter that passes goes into the build's cache.
"""

import os
from pathlib import Path
from unittest.mock import patch

import nfrun
import pytest
from jupyter_cache import get_cache
from nbval.plugin import IPyNbCell

CACHE = pytest.StashKey[Path]()
PASSED = pytest.StashKey[int]()


def pytest_configure(config):
    config.stash[CACHE] = nfrun.cache_folder(config.rootpath, config.rootpath / "_build")
    get_cache(config.stash[CACHE]).list_cache_records()  # made now, or the workers would race to


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    if not isinstance(item, IPyNbCell) or item.cell_num > 0:
        return (yield)
    with patch.dict(os.environ, nfrun.kernel_environment()):
        yield  # nbval starts the kernel
    kernel = item.parent.kernel
    kernel.await_reply(kernel.kc.execute("%load_ext nflabels", silent=True))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    yield  # a cell that fails raises here
    if isinstance(item, IPyNbCell):
        chapter = item.parent
        item.cell.outputs = item.test_outputs
        chapter.stash[PASSED] = chapter.stash.get(PASSED, 0) + 1
        if chapter.stash[PASSED] == sum(cell.cell_type == "code" for cell in chapter.nb.cells):
            nfrun.keep(item.config.stash[CACHE], chapter.nb, chapter.path)
