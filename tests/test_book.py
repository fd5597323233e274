"""The book's sources: what every chapter must have, and that nbval really guards them."""

import ast
import os
import re
import shutil
import subprocess
import symtable
import sys
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
CHAPTERS = sorted((ROOT / "book").glob("[0-9]*.ipynb"))

pytestmark = pytest.mark.slow


def text(chapter, kind):
    cells = nbformat.read(chapter, as_version=4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == kind)


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_is_stored_executed_with_text_outputs_only(chapter):
    for cell in nbformat.read(chapter, as_version=4).cells:
        if cell.cell_type == "code":
            assert cell.execution_count, "nbval compares nothing in a cell that was not run"
            for output in cell.outputs:
                assert output.get("name") == "stdout" or list(output.data) == ["text/plain"]


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_has_a_slider_and_solved_exercises(chapter):
    assert "explore(" in text(chapter, "code")
    if chapter != CHAPTERS[0]:
        prose = text(chapter, "markdown")
        assert {*re.findall(r"{exercise} (.*?):", prose)} == {"On paper", "In code", "Explore"}
        assert prose.count("{solution}") == prose.count("{exercise}")


def globals_of(scope):
    own = {symbol.get_name() for symbol in scope.get_symbols() if symbol.is_global()}
    return own.union(*map(globals_of, scope.get_children()))


def read_by_sliders(source, functions):
    """The globals that this cell's sliders read, directly or through the chapter's functions."""
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    draws = [ast.unparse(call.args[0]) for call in calls if ast.unparse(call.func) == "explore"]
    # Each is a function's name, which may be used again, or a lambda.
    reads = (
        functions.get(draw) or globals_of(symtable.symtable(draw, "", "eval")) for draw in draws
    )
    found, new = set(), set().union(*reads)
    while new:
        found |= new
        new = set().union(*(functions.get(name, ()) for name in new)) - found
    return found


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda path: path.stem)
def test_no_later_cell_rebinds_what_a_slider_reads(chapter):
    """A live slider draws after Run All, when the built page has long had all its frames."""
    functions, needed = {}, set()
    for cell in nbformat.read(chapter, as_version=4).cells:
        if cell.cell_type == "code":
            scope = symtable.symtable(cell.source, chapter.name, "exec")
            bound = {symbol.get_name() for symbol in scope.get_symbols() if symbol.is_assigned()}
            assert not bound & needed, cell.source
            functions |= {child.get_name(): globals_of(child) for child in scope.get_children()}
            needed |= read_by_sliders(cell.source, functions)


@pytest.mark.parametrize("page", ["index.md", "reference/own-work.md"])
def test_ruff_accepts_the_cells_of_a_page(page):
    """Ruff finds the chapters by itself, but not the cells of a Markdown page."""
    source = (ROOT / "book" / page).read_text(encoding="utf-8")
    cells = re.findall(r"```{code-cell} python\n(?::.*?\n)*(.*?)```", source, re.S)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c.strip()) for c in cells])
    assert cells
    for words in (["check"], ["format", "--check"]):
        command = [sys.executable, "-m", "ruff", *words, "--stdin-filename", "page.ipynb"]
        subprocess.run(command, input=nbformat.writes(notebook), text=True, cwd=ROOT, check=True)


def test_a_chapter_runs_alone_and_nbval_catches_a_wrong_sign(tmp_path):
    # The stored output catches the sign before any of chapter 1's own assertions does.
    library, folder = tmp_path / "library", tmp_path / "some other folder"
    shutil.copytree(ROOT / "nfnotes", library / "nfnotes")
    folder.mkdir()
    for path in (CHAPTERS[0], ROOT / "book/conftest.py"):
        shutil.copy(path, folder)

    module = library / "nfnotes/slepian.py"
    source = module.read_text(encoding="utf-8")
    assert source.count("-sign * link.wavenumber") == 1, "the compensation's phase has moved"
    module.write_text(source.replace("-sign * link.", "sign * link."), encoding="utf-8")

    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "."]
    env = os.environ | {"PYTHONPATH": str(library), "PYTHONDONTWRITEBYTECODE": "1"}
    report = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True).stdout
    assert re.findall(r"Cell \d+: (.*)", report)[0] == "Cell outputs differ", report
    assert set(re.findall(r"(\w+Error)\b", re.sub(r"\x1b.*?m", "", report))) <= {
        "AssertionError"
    }, "it does not run alone"


def test_later_chapters_repeat_the_listing_of_chapter_16_unchanged():
    def code_of(name):
        chapter = nbformat.read(ROOT / "book" / name, as_version=4)
        return [cell.source for cell in chapter.cells if cell.cell_type == "code"]

    def definitions(source):
        return [ast.dump(node) for node in ast.parse(source).body if hasattr(node, "name")]

    original = [one for cell in code_of("16-clusters.ipynb") for one in definitions(cell)]
    for name in ["19-many-subcarriers.ipynb", "20-shadows.ipynb"]:
        (copy,) = [cell for cell in code_of(name) if cell.startswith("# Chapter 16's listing")]
        assert definitions(copy) and set(definitions(copy)) <= set(original)
