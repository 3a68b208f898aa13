"""Small arrays on a kernel's stack, for what belongs to one simplex.

Once the loops over them are unrolled, the compiler keeps their entries in registers. So one plain loop serves triangles
and tetrahedra at the speed of code written out for each. They must not leave the kernel that makes them.
"""

from math import prod
from typing import Any

from numba import types
from numba.extending import intrinsic


def _on_stack(kind: Any, *shape: int) -> Any:
    array_type = types.Array(kind, len(shape), "C")

    def generate(context: Any, builder: Any, _: Any, __: Any) -> Any:
        array, entry = context.make_array(array_type)(context, builder), context.get_data_type(kind)
        strides = [context.get_abi_sizeof(entry) * prod(shape[axis + 1 :]) for axis in range(len(shape))]
        sizes, steps = ([context.get_constant(types.intp, n) for n in own] for own in (shape, strides))
        with builder.goto_entry_block():
            data = builder.alloca(entry, prod(shape))
        context.populate_array(array, data=data, shape=sizes, strides=steps, itemsize=steps[-1], meminfo=None)
        return array._getvalue()

    return array_type(), generate


@intrinsic
def local_matrix(_: Any) -> Any:
    """4 × 4 floats."""
    return _on_stack(types.float64, 4, 4)


@intrinsic
def local_vector(_: Any) -> Any:
    """4 floats."""
    return _on_stack(types.float64, 4)


@intrinsic
def local_numbers(_: Any) -> Any:
    """4 node numbers."""
    return _on_stack(types.uint32, 4)
