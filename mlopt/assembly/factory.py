"""The assembler that suits a domain and a density."""

from collections.abc import Sequence
from typing import Any, cast

from mlopt.assembly.assembler import Assembler
from mlopt.assembly.structured import GridAssembler
from mlopt.assembly.unstructured import MeshAssembler
from mlopt.forms.density import CompiledTerms
from mlopt.spaces.product import ProductSpace


def assembler_on(domain: Any, density: Sequence[CompiledTerms], fields: int) -> Assembler:
    if not domain.partition:
        return _local(domain, density, fields)
    from mlopt.assembly.distributed import DistributedAssembler

    degrees = elements.degrees if density and (elements := density[0].elements) else (1,) * fields
    halo = ProductSpace(domain, degrees).halo
    assert halo is not None
    return cast(Assembler, DistributedAssembler(_local(domain, density, fields), halo))


def _local(domain: Any, density: Sequence[CompiledTerms], fields: int) -> Assembler:
    if density and (elements := density[0].elements):
        from mlopt.assembly.elements import ElementAssembler

        return ElementAssembler(density, ProductSpace(domain, elements.degrees))
    return (GridAssembler if domain.is_structured else MeshAssembler)(density, domain, fields)
