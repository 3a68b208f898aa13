import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import mlopt

PACKAGE = Path(mlopt.__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
    if path.stem != "__init__"
}


def imported(path):
    """The package's modules that a file names, in functions and for type checkers too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        for name in node.names if isinstance(node, ast.ImportFrom) else ():
            is_public = node.module == "mlopt" and name.name in mlopt.__all__
            candidates = node.module, f"{node.module}.{name.name}", is_public and getattr(mlopt, name.name).__module__
            yield from (candidate for candidate in candidates if candidate in FILES)


def test_neither_files_nor_folders_import_each_other_in_a_circle():
    files = {name: set(imported(path)) for name, path in FILES.items()}
    folders = {}
    for name, others in files.items():
        own = name.split(".")[1]
        folders.setdefault(own, set()).update({other.split(".")[1] for other in others} - {own})
    assert len(list(TopologicalSorter(files).static_order())) == len(FILES)  # a circle raises, and names itself
    order = list(TopologicalSorter(folders).static_order())
    assert order.index("operators") < order.index("trust_region") < order.index("cli")
    assert not folders["trust_region"] & {"grids", "forms", "io"}


def test_help_waits_for_no_large_library():
    code = "import sys, mlopt.cli.main; print(*{'numpy', 'scipy', 'sympy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split() == []
