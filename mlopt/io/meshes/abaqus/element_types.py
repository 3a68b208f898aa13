"""The shapes behind the names of Abaqus's and CalculiX's elements."""

from __future__ import annotations

import re

_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_PLANE = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_LINES = {2: "line", 3: "line"}

# A family's letters are followed by the number of nodes, and then by letters for the integration and the like.
_FAMILIES = (
    (re.compile(r"(?:C3D|DC3D|DCC3D|AC3D|EC3D|EMC3D|Q3D|QEC3D|FC3D|F3D|COH3D|GK3D|SC|CSS)(\d+)[A-Z]*"), _SOLIDS),
    (re.compile(r"(?:CPS|CPEG?|DC2D|DCC2D|AC2D|EMC2D|WARP2D|COH2D|GKPE)(\d)[A-Z]*"), _PLANE),
    (re.compile(r"(?:CG?AX|DCC?AX|ACAX|COHAX)(\d)[A-Z]*"), _PLANE),
    (re.compile(r"(?:S|DS|STRI|M3D|SFM3D|R3D)(\d)(?:[A-Z]*5?)"), _PLANE),
    (re.compile(r"(?:T[23]D|DC1D|DCC1D|AC1D|R2D|RB[23]D|RAX|CONN[23]D)(\d)[A-Z]*"), _LINES),
)
_SHELLS = re.compile(r"S\d|DS\d|STRI|M3D|SFM3D|R3D")
_BEAMS = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*|(?:SAX|MAX|DSAX)([12])[A-Z]*")
# These join or load nodes, and fill no space.
_DISCRETE = re.compile(r"(?:SPRING|DASHPOT|GAP|DGAP|MASS|ROTARYI|HEATCAP|DCOUP|JOINT|ITS|ITT)\w*|D")


def shape_of(name: str) -> tuple[str, int] | None:
    """The kind of element and its number of nodes; None if it is not known."""
    if beam := _BEAMS.fullmatch(name):
        return "line", 3 if "2" in beam.groups() else 2
    for pattern, kinds in _FAMILIES:
        if (match := pattern.fullmatch(name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    return None


def is_shell(name: str) -> bool:
    return _SHELLS.match(name) is not None


def is_discrete(name: str) -> bool:
    return _DISCRETE.fullmatch(name) is not None
