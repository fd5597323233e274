"""Which pages a build runs, tried on a book of two tiny chapters and a gallery."""

import shutil
import subprocess
import sys

import nbformat
import pytest
from browsing import ROOT

pytestmark = pytest.mark.slow

CONFIGURATION = f"""
import sys
sys.path.append({str(ROOT / "book/_ext")!r})
extensions = ["myst_nb", "nfrun"]
nb_execution_mode = "cache"
exclude_patterns = ["_build"]
"""
CODE = """
from nfnotes.widgets import table
open("ran.txt", "a").write("{name}")
table(["n"], [[{value}]], caption="Table {name}");
"""


def test_a_page_runs_again_only_if_its_code_or_the_library_has_changed(tmp_path):
    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def chapter(name, value, title="Title"):
        code = nbformat.v4.new_code_cell(CODE.format(name=name, value=value))
        cells = [nbformat.v4.new_markdown_cell(f"# {title}"), code]
        write(f"book/{name}.ipynb", nbformat.writes(nbformat.v4.new_notebook(cells=cells)))

    def validate():
        """Run the chapters as `make test` does. The output stored in both is right for `a`."""
        for name in "ab":
            page = nbformat.read(tmp_path / f"book/{name}.ipynb", as_version=4)
            stored = nbformat.v4.new_output("display_data", {"text/plain": "   n\n1234"})
            page.cells[1].update(execution_count=1, outputs=[stored])
            nbformat.write(page, tmp_path / f"book/{name}.ipynb")
        shutil.copy(ROOT / "book/conftest.py", tmp_path / "book")
        write("pytest.ini", f'[pytest]\npythonpath = "{ROOT}/tests" "{ROOT}/book/_ext"')
        command = [sys.executable, "-m", "pytest", "-p", "for_the_book", "--nbval-current-env"]
        done = subprocess.run([*command, "--nbval", "book"], cwd=tmp_path, capture_output=True)
        assert b"1 failed, 1 passed" in done.stdout, done.stdout.decode()

    def build():
        """The chapters that ran, or the error."""
        write("book/ran.txt", "")
        command = [sys.executable, "-m", "sphinx", "-q", "-d", "_build/trees", ".", "_build/html"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.stderr if done.returncode else sorted((tmp_path / "book/ran.txt").read_text())

    write("conf.py", CONFIGURATION)
    write("requirements.txt", "")
    write("nfnotes/data/channels.npz", "first")
    write("index.md", "# Gallery\n```{chapter-output} a Table a\n```")
    chapter("a", 1)
    chapter("b", 2)
    assert build() == ["a", "b"]

    chapter("a", "1000 + 234")
    chapter("b", 2, title="Only the prose is new")
    assert build() == ["a"]
    assert ">1234</td>" in (tmp_path / "_build/html/index.html").read_text(encoding="utf-8")

    write("nfnotes/data/channels.npz", "second")
    validate()
    assert build() == ["b"]  # its code is the same, and nbval's run of it failed
    assert ">1234</td>" in (tmp_path / "_build/html/book/a.html").read_text(encoding="utf-8")

    chapter("b", "1 / 0")
    assert "ZeroDivisionError" in build()
