"""A tapered steel cantilever with a load at its tip, by Euler and Bernoulli's theory. Units are mm, N and kg."""

import json
import sys
from pathlib import Path

MODULUS, DENSITY = 210_000, 7.85e-6

deck = json.loads(Path(sys.argv[1]).read_text())
step = deck["length"] / deck["cells"]
arms = [(cell + 0.5) * step for cell in range(deck["cells"])]  # from the tip
heights = [deck["tip"] + (deck["root"] - deck["tip"]) * arm / deck["length"] for arm in arms]
sections = [(arm, height, deck["width"] * height**3 / 12) for arm, height in zip(arms, heights, strict=True)]

print("mass =", DENSITY * deck["width"] * step * sum(heights), "kg")
print("sag =", sum(deck["load"] * arm**2 * step / (MODULUS * inertia) for arm, _, inertia in sections), "mm")
stress = max(deck["load"] * arm * height / (2 * inertia) for arm, height, inertia in sections)
Path("report.txt").write_text(f"max stress  {stress!r} MPa\n")
