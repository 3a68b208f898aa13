"""Make the manual's gallery: solve each example, and write its figure, its time and the README's strip of pictures."""

import argparse
from io import BytesIO
from pathlib import Path
from time import perf_counter

from matplotlib.figure import Figure
from PIL import Image, ImageChops, ImageDraw, ImageFont

import mlopt
from mlopt.problems.examples import summaries

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "docs" / "gallery"
WIDTH = 900  # pixels
TILE = 210, 150  # pixels, for each picture in the strip
# By the how-to guide that explains them.
GROUPS = {
    ("Energies and obstacles", "problems"): "diaphragm duct two-phases drop aquifer heat-sink",
    ("Solids", "elements"): "roller hertz cook cube lug",
    ("Control and inversion", "control"): "heating cooling actuators tempering conductivity tomography vortex",
    ("Over time", "time"): "rod pollutant burgers",
    ("Topology optimization", "layouts"): "mbb cantilever light-lug heat-tree inverter diffuser",
    ("Simulators", "simulators"): "fin bracket",
}
# The caption, and the title of the panel.
STRIP = {
    "diaphragm": ("Obstacles", "u"),
    "cube": ("Hyperelasticity", "deformed"),
    "lug": ("Stress analysis", "von_mises"),
    "conductivity": ("Inverse problems", "m"),
    "heat-tree": ("Conductor layout", "rho"),
    "cantilever": ("Topology", "solid"),
}
INTRODUCTION = """# Gallery

`mlopt example duct` copies an example. In the repository, `mlopt solve problems/duct.toml --plot duct.png` draws it.
Each time is for reading and solving the file on one thread of [our machine](../reference/benchmarks.md), once its
kernels are compiled. `python benchmarks/gallery.py` makes this page. One more example,
[rushton](../how-to/stirrer.md#in-three-dimensions), needs OpenFOAM.
"""


def picture(figure: Figure, **options: object) -> Image.Image:
    figure.savefig(buffer := BytesIO(), format="png", **options)
    return Image.open(buffer).convert("RGB")


def save_small(image: Image.Image, path: Path) -> None:
    """With a palette, a picture takes some 30 kB."""
    image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(path, optimize=True)


def tile(figure: Figure, caption: str, title: str) -> Image.Image:
    """One panel alone, without its axes."""
    panel = next(axes for axes in figure.axes if title in axes.get_title().replace(",", " ").split())
    for axes in figure.axes:
        axes.set_visible(axes is panel)
    figure.suptitle("")
    panel.set_title("")
    panel.set_axis_off()
    drawn = picture(figure, dpi=150)
    drawn = drawn.crop(ImageChops.invert(drawn).getbbox())
    drawn.thumbnail((TILE[0] - 20, TILE[1]), Image.Resampling.LANCZOS)
    made = Image.new("RGB", (TILE[0], TILE[1] + 30), "white")
    made.paste(drawn, ((TILE[0] - drawn.width) // 2, (TILE[1] - drawn.height) // 2))
    ImageDraw.Draw(made).text((TILE[0] / 2, TILE[1] + 6), caption, "black", ImageFont.load_default(18), "ma")
    return made


def solved(name: str) -> tuple[Figure, str]:
    """With the size and the time in words."""
    for _ in range(2):  # the first compiles
        began, problem = perf_counter(), mlopt.problem(ROOT / "problems" / f"{name}.toml")
        result = mlopt.minimize(problem, **({} if isinstance(problem, mlopt.BlackBox) else {"threads": 1}))
        seconds = perf_counter() - began
    if not result.converged:
        raise SystemExit(f"{name}: {result.message}")
    is_search = isinstance(result, mlopt.SearchResult)
    size = f"{len(result.evaluations)} runs of the simulator" if is_search else f"{result.unknowns:,} unknowns"
    return result.plot(), f"{size} in {float(f'{seconds:.2g}'):g} s"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    lines, tiles, known = [INTRODUCTION], {}, summaries()
    for (heading, guide), names in GROUPS.items():
        lines.append(f"## {heading}\n\n[How to state such a problem](../how-to/{guide}.md)\n")
        for name in names.split():
            figure, cost = solved(name)
            save_small(picture(figure, dpi=WIDTH / max(figure.get_figwidth(), 11)), FOLDER / f"{name}.png")
            link = f"[{name}.toml](../../problems/{name}.toml)"
            lines.append(f"### {name}\n\n{known[name]}\n\n![The result of {name}]({name}.png)\n\n{link}: {cost}.\n")
            tiles |= {name: tile(figure, *STRIP[name])} if name in STRIP else {}
            print(name, cost, flush=True)
    (FOLDER / "README.md").write_text("\n".join(lines), encoding="utf-8")
    strip = Image.new("RGB", (TILE[0] * len(STRIP), TILE[1] + 30))
    for place, name in enumerate(STRIP):
        strip.paste(tiles[name], (place * TILE[0], 0))
    save_small(strip, FOLDER / "strip.png")


if __name__ == "__main__":
    main()
