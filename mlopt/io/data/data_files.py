"""Measured data from arrays, tables, meshes and earlier results."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import sympy
from numpy.typing import ArrayLike

from mlopt.core.errors import InputError, blaming, match_name
from mlopt.forms import measured
from mlopt.grids.domain import Domain
from mlopt.io import limits, text_files
from mlopt.io.data.csv_tables import parse_table
from mlopt.io.meshes.reader import read_with_fields
from mlopt.io.result_files import result_file, search_file
from mlopt.results.solution import Solution


def data(
    domain: Domain,
    source: ArrayLike | str | PathLike[str] | Solution,
    *,
    points: ArrayLike | None = None,
    field: str | None = None,
) -> sympy.Expr:
    """Measured values as a function on `domain`, for use in a density, a bound, a boundary value or a start.

    `source` is an array of nodal values, or of values at `points`; an earlier `Result`; or the path of a table (.csv,
    .tsv, .txt, .dat), an array (.npy, .npz), a result (.h5) or a mesh. `field` chooses among several columns or fields.
    """
    if not isinstance(domain, Domain):
        raise InputError(f"data needs a Grid or a Mesh as its first argument, not {type(domain).__name__}")
    is_array = not isinstance(source, Solution | str | PathLike)
    if (field if is_array else points) is not None:
        raise InputError("points go with an array of values, and field with a file or a result")
    if isinstance(source, Solution):
        return measured.from_domain(source.problem, domain, source.domain, _chosen(source.fields, field))
    if isinstance(source, str | PathLike):
        return _from_file(domain, Path(source), field)
    if points is None:
        return measured.from_nodal_array("array", domain, source)
    return measured.from_points("points", domain, points, source)


def _from_file(domain: Domain, path: Path, field: str | None) -> sympy.Expr:
    ending = path.suffix.lower()
    if ending in (".csv", ".tsv", ".txt", ".dat"):
        with blaming(path):
            table = parse_table(text_files.decode(text_files.read_bytes(path, limits.TABLE_BYTES)))
            return measured.from_points(path.name, domain, *table.points_and_values(domain.dimension, field))
    if ending in (".npy", ".npz"):
        with blaming(path):
            return _from_numpy(domain, path, field)
    if ending in (".xls", ".xlsx", ".ods"):
        raise InputError(f"{path}: save the spreadsheet as CSV")
    if ending in (".h5", ".hdf5"):
        with result_file.opened(path) as file:
            if file.attrs.get("kind") == search_file.KIND:
                raise InputError(
                    f"{path}: this is the result of a black-box search; export its state as .vtu and read that"
                )
            result = result_file.read(file)
        source, fields = result.domain, result.fields
    else:
        source, fields = read_with_fields(path)
    with blaming(path):
        values = _chosen(fields, field)
        if values.size != source.size:
            raise InputError("the field has several components; save the one you need as a field of its own")
        return measured.from_domain(path.name, domain, source, values)


def _from_numpy(domain: Domain, path: Path, field: str | None) -> sympy.Expr:
    text_files.check_exists(path)
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            arrays = {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (OSError, ValueError, EOFError, BadZipFile) as error:
        raise InputError(f"this is not a whole NumPy file of numbers: {error}") from error
    points = arrays.pop("points") if "points" in arrays and len(arrays) > 1 else None
    values = _chosen(arrays, field)
    if points is not None:
        return measured.from_points(path.name, domain, points, values)
    if values.ndim == 2 and values.shape[1] == domain.dimension + 1 and values.shape != domain.shape:
        if domain.is_structured and domain.dimension == 2 and len(values) > 3:
            raise InputError(
                "three columns could be points with values or a narrow grid; save points and values in a .npz"
            )
        if domain.dimension != 2 or not domain.is_structured:
            return measured.from_points(path.name, domain, values[:, :-1], values[:, -1])
    return measured.from_nodal_array(path.name, domain, values)


def _chosen(fields: Mapping[str, Any], field: str | None) -> np.ndarray:
    if not fields:
        raise InputError("it holds no values at nodes; values on cells must be converted to point data first")
    if field is None and len(fields) > 1:
        raise InputError(f"choose one with field = ...; there are: {', '.join(fields)}")
    return np.asarray(fields[next(iter(fields)) if field is None else match_name("field", field, fields)])
