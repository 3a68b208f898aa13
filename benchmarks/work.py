"""Work against the size of the grid. Work is counted, so the table does not depend on the machine."""

import mlopt

CELLS = (128, 256, 512, 1024)


def main() -> None:
    print("| Problem | Strategy | Stop |", " | ".join(map(str, CELLS)), "| Growth |")
    print("|---" * (len(CELLS) + 4) + "|")
    for name, strategy in (("p2d", "mf"), ("dssc", "mf"), ("dept", "fm"), ("dpjb", "fm"), ("mins-bc", "fm")):
        for tol in (1e-3, 1e-8, None):
            results = [mlopt.minimize(mlopt.problem(name, cells), strategy=strategy, tol=tol) for cells in CELLS]
            if not all(result.converged for result in results):
                raise SystemExit(f"{name} did not converge")
            work = [result.work.smoothing for result in results]
            counts = " | ".join(f"{count:.1f}" for count in work)
            print(f"| {name} | {strategy.upper()} | {tol or 'default'} | {counts} | {work[-1] / work[0]:.2f} |")


if __name__ == "__main__":
    main()
