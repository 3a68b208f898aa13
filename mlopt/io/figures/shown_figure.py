"""A figure that a notebook shows without pyplot. It is apart because Matplotlib is slow to import."""

from io import BytesIO

from matplotlib.figure import Figure


class ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png", dpi=80)
        return image.getvalue()
