"""Users' names as text that stays text, in a terminal, a spreadsheet or a figure."""

from collections.abc import Iterable


def printable(text: str) -> str:
    """Without control characters, and without the bytes of a file name that are no Unicode."""
    return "".join(character if character.isprintable() else "?" for character in text)


def for_spreadsheet(text: str) -> str:
    """Marked as text where it would be taken for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def for_legend(text: str) -> str:
    """Matplotlib reads mathematics between dollar signs, and leaves out a label that begins with an underscore."""
    return " " * text.startswith("_") + printable(text).replace("$", r"\$")


def cut_to_bytes(text: str, most: int) -> str:
    """As much as fits into so many bytes of UTF-8."""
    return text.encode()[:most].decode(errors="ignore")


def point_text(point: Iterable[float]) -> str:
    return f"({', '.join(f'{value:g}' for value in point)})"
