"""The assembler that suits a domain."""

from collections.abc import Sequence
from typing import Any

from mlopt.assembly.assembler import Assembler
from mlopt.assembly.structured import GridAssembler
from mlopt.assembly.unstructured import MeshAssembler
from mlopt.forms.density import CompiledTerms


def assembler_on(domain: Any, density: Sequence[CompiledTerms], fields: int) -> Assembler:
    return (GridAssembler if domain.is_structured else MeshAssembler)(density, domain, fields)
