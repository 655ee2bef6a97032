"""Looking up 64 bytes at once, on processors with AVX-512 VBMI. Importing this imports numba.

No loop compiles to these instructions by itself, so they are written in LLVM's own terms.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop

WIDTH = 64


def _is_supported() -> bool:
    # With any of these settings numba compiles for something other than this very processor.
    if config.DISABLE_JIT or config.CPU_NAME or config.CPU_FEATURES is not None:
        return False
    try:
        return bool(config.ENABLE_AVX and binding.get_host_cpu_features().get("avx512vbmi"))
    except RuntimeError:  # LLVM does not know this processor
        return False


IS_SUPPORTED = _is_supported()


def _shuffle(_typing: Any, indices: Any, table: Any, out: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(8), WIDTH)

        def address(argument: int, offset: Any) -> Any:
            array = context.make_array(signature.args[argument])(
                context, builder, arguments[argument]
            )
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        kind = ir.FunctionType(vector, [vector] * 3)
        from_two = get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.qi.512")
        quarters = [builder.load(address(1, ir.IntType(64)(WIDTH * i)), align=1) for i in range(4)]
        picked = builder.load(address(0, arguments[3]), align=1)
        # Seven bits of an index choose within half of the table, and its sign chooses the half.
        lower, upper = (
            builder.call(from_two, [quarters[i], picked, quarters[i + 1]]) for i in (0, 2)
        )
        chosen = builder.select(builder.icmp_signed("<", picked, vector(None)), upper, lower)
        builder.store(chosen, address(2, arguments[3]), align=1)

    return types.void(indices, table, out, start), generate


_shuffle_64 = intrinsic(_shuffle)


@CompiledLoop
def look_up_bytes(indices: Array, table: Array, out: Array) -> None:
    """Write `table[indices]` to `out`, for uint8 indices and a table of 256 bytes.

    It handles 64 indices at a time, with the processor's vector instructions.
    """
    whole = indices.size - indices.size % WIDTH
    for start in range(0, whole, WIDTH):
        _shuffle_64(indices, table, out, start)
    for i in range(whole, indices.size):
        out[i] = table[indices[i]]
