"""Grey images as values on a plane domain."""

from __future__ import annotations

from collections.abc import Callable
from io import BytesIO

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.grids.domain import Domain

ENDINGS = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".pbm", ".gif")
STRETCH = 1.1  # the most that a pixel's sides may differ by without remark


def parse_image(content: bytes, domain: Domain, remark: Callable[[str], None]) -> tuple[list[Array], Array]:
    """The pixels' centres along each axis, and their values as [ix, iy]. The image fills the domain's box, upright."""
    if domain.dimension != 2:
        raise InputError(f"an image has 2 dimensions, but the domain has {domain.dimension}")
    values = _greys(content)[::-1].T
    if min(values.shape) < 2:
        raise InputError("an image needs at least two pixels each way")
    sides = [(high - low) / count for (low, high), count in zip(domain.box, values.shape, strict=True)]
    if max(sides) > STRETCH * min(sides):
        remark(f"the image is stretched to fill the domain: a pixel is {sides[0]:.3g} wide and {sides[1]:.3g} high")
    spans = zip(domain.box, sides, values.shape, strict=True)
    return [low + side * (np.arange(count) + 0.5) for (low, _), side, count in spans], values


def _greys(content: bytes) -> Array:
    """From 0 for black to 1 for white. Pixels that are floating-point numbers or 32-bit integers keep their values."""
    from PIL import Image, ImageOps, UnidentifiedImageError

    try:
        with Image.open(BytesIO(content)) as stored:
            frames, kind, image = getattr(stored, "n_frames", 1), stored.format, ImageOps.exif_transpose(stored)
            is_deep = image.mode.startswith(("I", "F"))
            pixels = np.asarray(image if is_deep else image.convert("RGBA"), dtype=float)
    except UnidentifiedImageError:
        raise InputError("this is no image, or one of a kind that is not supported; save it as a grey PNG") from None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"the image is cut off, damaged or too large ({error})") from error
    if frames > 1:
        raise InputError(f"the file holds {frames} images; save the one you need by itself")
    if is_deep:
        return pixels / 65535 if image.mode.startswith("I;16") or (image.mode == "I" and kind != "TIFF") else pixels
    if np.ptp(pixels[..., :3], axis=2).any():
        raise InputError("the image has colours, which are no single values; convert it to greyscale")
    if (pixels[..., 3] < 255).any():
        raise InputError("the image has transparent pixels, which have no value; put it on a background")
    return pixels[..., 0] / 255
