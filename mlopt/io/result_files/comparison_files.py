"""A comparison as CSV, JSON or HDF5."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mlopt.core.text import for_spreadsheet
from mlopt.io.result_files.hdf5 import new_hdf5
from mlopt.io.targets import check_target, writing
from mlopt.results.comparison import Run

FORMAT_VERSION = 1


def check_path(path: Path) -> None:
    check_target(path, (".csv", ".json", ".h5", ".hdf5"), "a comparison")


def write(runs: Sequence[Run], path: Path) -> None:
    check_path(path)
    with writing(path) as draft:
        if path.suffix.lower() == ".json":
            draft.write_text(json.dumps([run.report for run in runs], indent=2), encoding="utf-8")
        elif path.suffix.lower() == ".csv":
            _write_csv(runs, draft)
        else:
            _write_hdf5(runs, draft)


def _flat(run: Run) -> dict[str, Any]:
    """One value a column."""
    row = {name: value for name, value in run.report.items() if name not in ("levels", "work")}
    row |= {name: json.dumps(value) for name, value in row.items() if isinstance(value, dict | list | tuple)}
    return row | {f"work_{kind}": count for kind, count in run.report["work"].items()}


def _write_csv(runs: Sequence[Run], path: Path) -> None:
    rows = [_flat(run) for run in runs]
    for row in rows:
        row["problem"] = for_spreadsheet(row["problem"])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)


def _write_hdf5(runs: Sequence[Run], path: Path) -> None:
    with new_hdf5(path) as file:
        file.attrs["comparison_version"] = FORMAT_VERSION
        parent = file.create_group("runs", track_order=True)
        for number, run in enumerate(runs):
            group = parent.create_group(str(number))
            group.attrs.update({name: value for name, value in _flat(run).items() if value is not None})
            group["history"], group["path"] = run.history, run.path
