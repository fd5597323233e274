"""A result on disk: its figure, its numbers and what made them, written whole or not at all."""

import contextlib
import csv
import io
import json
import math
import os
import platform
import shutil
import tempfile
import time
import zlib
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import scipy
from matplotlib.figure import Figure

from .. import __version__
from .. import _checks as check

__all__ = ["save"]

SUFFIXES = (".pdf", ".png", ".csv", ".json")


def save(result: Any, figure: Figure, stem: str | os.PathLike[str], **settings: Any) -> list[Path]:
    """Write `stem` with the suffixes .pdf, .png, .csv and .json, and return the four paths.

    Files of those names are replaced only once all four new ones are complete. If one of
    them cannot be replaced, as when a spreadsheet holds it open, all four stay as they were.

    Parameters
    ----------
    result
        What `compare`, `sweep`, `rank`, `table1` or a figure of `nfnotes.experiments` returned.
        Its rows go to the CSV file, and its settings and the software's versions to the JSON.
    **settings
        More entries for the JSON file.

    Examples
    --------
    >>> import tempfile
    >>> result = ex.fig1()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in plots.save(result, plots.fig1(result), f"{folder}/mine")]
    ['mine.pdf', 'mine.png', 'mine.csv', 'mine.json']
    """
    if not (hasattr(result, "rows") and hasattr(result, "settings")):
        raise TypeError(f"result: expected an experiment's result, got {check.describe(result)}")
    check.instance("figure", figure, Figure)
    return write(result, figure, stem, settings)[0]


def write(
    result: Any, figure: Figure, stem: Any, settings: dict[str, Any], keep: bool = False
) -> tuple[list[Path], str | None]:
    """`save`. With `keep`, files that other settings made stay, under the name that is returned."""
    paths, record, kept = check_writable(stem), _record(result, settings), None
    # A draft in the same folder is on the same disk, so that a rename puts it in place.
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=paths[0].parent) as folder:
        pdf, png, table, notes = (Path(folder, path.name) for path in paths)
        page = io.BytesIO()  # Matplotlib's PDF writer hides a full disk behind errors of its own
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
            figure.savefig(page, format="pdf", dpi=300, metadata={"CreationDate": None})
        pdf.write_bytes(page.getvalue())
        figure.savefig(png, dpi=300)
        _write_csv(table, result.rows())
        notes.write_bytes(record)
        with _lock(paths[0].with_suffix(".lock")):
            earlier = {path: path.read_bytes() for path in paths if path.exists()}
            if keep and earlier and earlier.get(paths[-1]) != record:
                kept = f"{paths[0].stem}-{zlib.crc32(b''.join(earlier.values())):08x}"
                for path, content in earlier.items():
                    Path(folder, kept + path.suffix).write_bytes(content)
            _publish(paths[0].with_name(Path(folder).name), earlier)
    return paths, kept


@contextlib.contextmanager
def _lock(folder: Path) -> Any:
    """Let one run at a time put its files in place. A lock that lasts 10 s is a dead run's."""
    for _ in range(100):
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
        time.sleep(0.1)
    try:
        yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _publish(folder: Path, earlier: dict[Path, bytes]) -> None:
    """Move all the drafts up, or none, so that no new figure stands beside old numbers."""
    moves = {draft: folder.parent / draft.name for draft in folder.iterdir()}
    try:
        for draft, path in moves.items():
            draft.replace(path)
    except BaseException:  # Ctrl-C too
        for path in (path for draft, path in moves.items() if not draft.exists()):
            if path in earlier:
                path.write_bytes(earlier[path])
            else:
                path.unlink()
        raise


def check_writable(stem: str | os.PathLike[str]) -> list[Path]:
    """The paths that `save` would write, after making their folder and trying it."""
    paths = [Path(os.path.expanduser(stem) + suffix) for suffix in SUFFIXES]
    folder = paths[0].parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        problem = f"{folder}: expected a folder that can be written, got: {error.strerror}"
        raise OSError(problem) from None
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path}: expected a file or nothing, got a folder")
    return paths


def _record(result: Any, settings: dict[str, Any]) -> bytes:
    versions = {"nfnotes": __version__, "python": platform.python_version()}
    versions |= {module.__name__: module.__version__ for module in (np, scipy, matplotlib)}
    record = _jsonable(result.settings | settings | {"versions": versions})
    return json.dumps(record, indent=2).encode() + b"\n"


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)  # JSON has no infinity
    return value if isinstance(value, str | int | float | None) else str(value)


def _write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        columns = dict.fromkeys(name for row in rows for name in row)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_field(row.get(name)) for name in columns] for row in rows)


def _field(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    return value
