"""Draw time against size beside PETSc, measured as in speed.py."""

import argparse
from pathlib import Path

import numpy as np
from gallery import picture, save_small
from matplotlib.figure import Figure
from speed import PETSC, measure, petsc_python

CELLS = dict.fromkeys(("dept", "mins-sb"), (64, 128, 256, 512, 1024)) | {"dodc": (64, 128, 256, 512)}
TITLES = {"dept": "torsion, with bounds", "mins-sb": "a minimal surface", "dodc": "two materials"}
LABELS = "mlopt", "PETSc, Newton with multigrid", "PETSc, TAO"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path, help="a .png file")
    parser.set_defaults(tol=1e-8, runs=3, patience=40)
    arguments, petsc = parser.parse_args(), petsc_python()
    if petsc is None:
        raise SystemExit("there is no petsc4py; on Debian, install python3-petsc4py and python3-scipy")
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for axes, (name, sizes) in zip(figure.subplots(1, len(CELLS), sharey=True), CELLS.items(), strict=True):
        seconds = np.array([measure(name, cells, dict.fromkeys(PETSC, petsc), arguments)[0] for cells in sizes])
        print(name, seconds.round(3).tolist(), flush=True)
        axes.loglog((np.array(sizes) - 1) ** 2, np.delete(seconds, 1, axis=1), "o-", label=LABELS)
        axes.set(title=f"{name}: {TITLES[name]}", xlabel="unknowns")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("seconds")
    figure.axes[0].legend(frameon=False, fontsize="small")
    save_small(picture(figure, dpi=90), arguments.figure)


if __name__ == "__main__":
    main()
