"""Compiles branch-free code straight to a loop over vectors. That is several times quicker than through Numba, and
searches with a loop of their own are vectorised too."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cache

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from resilspec.runtime.jit.fingerprint import fingerprint
from resilspec.runtime.jit.trace import BIT, DOUBLE, INTEGER, Trace, Traced, repeated
from resilspec.runtime.kernels import Floats, Number
from resilspec.runtime.storage import cached, digest, keep, runtime_digest

LANES = 8
Loop = Callable[[tuple[Floats, ...], tuple[Floats, ...], tuple[float, ...]], bool]
"""Fills some arrays, from columns and constants, and says whether any result is NaN."""

_lock = threading.Lock()
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)


def vector_loop(function: Callable[..., Sequence[Number]], results: int, columns: int, constants: int) -> Loop:
    """Returns the loop of a function of so many columns, and then constants. It holds no GIL."""
    parts = fingerprint(function), repr((results, columns, constants, llvmlite.__version__, _processor()))
    name = "loop_" + digest(*parts, runtime_digest())
    with _lock:
        if not _engine().get_function_address(name):
            if not (code := cached(f"kernels/{name}")):
                code = _machine().emit_object(optimised(name, function, results, columns, constants))
                keep(f"kernels/{name}", code)
            _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
            _engine().finalize_object()
        native = _SIGNATURE(_engine().get_function_address(name))

    def whole_vectors(arrays: Sequence[Floats], numbers: tuple[float, ...]) -> bool:
        places, values = np.array([array.ctypes.data for array in arrays], np.uintp), np.array(numbers, float)
        return arrays[0].size >= LANES and bool(native(arrays[0].size // LANES, places.ctypes.data, values.ctypes.data))

    def loop(outs: tuple[Floats, ...], inputs: tuple[Floats, ...], numbers: tuple[float, ...]) -> bool:
        doubtful = whole_vectors((*outs, *inputs), numbers)
        if rest := outs[0].size % LANES:
            padded = np.array([np.resize(array[-rest:], LANES) for array in (*outs, *inputs)])
            doubtful |= whole_vectors(list(padded), numbers)
            for out, found in zip(outs, padded, strict=False):
                out[-rest:] = found[:rest]
        return doubtful

    return loop


def optimised(
    name: str, function: Callable[..., Sequence[Number]], results: int, columns: int, constants: int
) -> llvm.ModuleRef:
    """Returns the module of a loop that takes a count of vectors, the places of its arrays, and its constants."""
    module, vectors = ir.Module(), ir.VectorType(DOUBLE, LANES).as_pointer()
    module.triple, module.data_layout = _machine().triple, str(_machine().target_data)
    loop = ir.Function(module, ir.FunctionType(INTEGER, [INTEGER, vectors.as_pointer(), DOUBLE.as_pointer()]), name)
    (count, places, numbers), builder = loop.args, ir.IRBuilder(loop.append_basic_block())
    trace = Trace(builder, LANES)
    arrays = [builder.load(builder.gep(places, [INTEGER(i)])) for i in range(results + columns)]
    scalars = [builder.load(builder.gep(numbers, [INTEGER(i)])) for i in range(constants)]
    fixed = [trace.by_lane(lambda scalar=scalar: scalar) for scalar in scalars]

    def step(index: ir.Value, doubtful: ir.Value) -> list[ir.Value]:
        here = [builder.gep(array, [index]) for array in arrays]
        with np.errstate(all="ignore"):
            values = function(*(Traced(trace, builder.load(place, align=8)) for place in here[results:]), *fixed)
        for place, value in zip(here[:results], values, strict=True):
            found = builder.select(trace.valid, trace.real(value), trace.real(np.nan))
            builder.store(found, place, align=8)
            doubtful = builder.or_(doubtful, builder.fcmp_unordered("uno", found, found))
        return [doubtful]

    (doubtful,) = repeated(builder, count, step, [trace.truth(False)])
    builder.ret(builder.zext(builder.bitcast(doubtful, ir.IntType(LANES * BIT.width)), INTEGER))
    parsed, options = llvm.parse_assembly(str(module)), llvm.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(_machine(), options)
    passes.getModulePassManager().run(parsed, passes)
    return parsed


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Not every system tells its features.
        return llvm.get_host_cpu_name(), ""


def target_machine() -> llvm.TargetMachine:
    name, features = _processor()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(name, features, opt=2, jit=True)


_machine = cache(target_machine)


@cache
def _engine() -> llvm.ExecutionEngine:
    """Returns the process's one engine, which keeps every loop that it has loaded."""
    machine = target_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
