"""nbgrader's settings for these assignments. It reads them from the folder in which it runs."""

import os
import re

from nbformat import NotebookNode
from nbgrader.preprocessors import (
    CheckCellMetadata,
    ClearOutput,
    NbGraderPreprocessor,
    OverwriteCells,
    OverwriteKernelspec,
)
from nbgrader.utils import is_grade, is_solution

BLANK = r"raise NotImplementedError|\AYOUR ANSWER HERE\s*\Z"

c = get_config()  # noqa: F821 (nbgrader defines it)

c.CourseDirectory.course_id = "nfnotes"

# Formgrader warns unless this folder exists. By default it looks in a system folder.
c.Exchange.root = os.path.abspath("exchange")

# Seconds for one cell. A test of assignment 4 gives nine channels up to five seconds each, and
# may try them twice.
c.Execute.timeout = 360

# Put back any test cell that a student has deleted, so that it is still marked.
c.OverwriteCells.add_missing_cells = True


class KeepOneCopy(NbGraderPreprocessor):
    """Make a student's copies of a given cell into ordinary cells, which run and are not marked.

    nbgrader's own DeduplicateIds leaves empty metadata on them, and then fails on that.
    """

    def preprocess(self, nb: NotebookNode, resources: dict) -> tuple[NotebookNode, dict]:
        copies: dict[str, list[NotebookNode]] = {}
        for cell in nb.cells:
            if name := cell.metadata.get("nbgrader", {}).get("grade_id"):
                copies.setdefault(name, []).append(cell)
        for name, cells in copies.items():
            # An answer is the last copy that was written in. A test must come after its answer,
            # and the set-up before everything.
            written = [c for c in cells if is_solution(c) and not re.search(BLANK, c.source)]
            kept = (written or cells)[-1] if written or is_grade(cells[0]) else cells[0]
            for cell in cells:
                if cell is not kept:
                    self.log.warning("Cell '%s' has a duplicate, which is not marked", name)
                    del cell.metadata["nbgrader"]
        return nb, resources


c.Autograde.sanitize_preprocessors = [
    ClearOutput,
    KeepOneCopy,
    OverwriteKernelspec,
    OverwriteCells,
    CheckCellMetadata,
]
