"""Compile the likelihood to an object file: `python -m krigbench.gp.compiled.build FILE`."""

import sys
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types

from krigbench.gp.compiled import algebra, machine_code, primitives
from krigbench.gp.compiled.layout import Task


def build() -> bytes:
    # Bands are short, so loops that take four vectors at a time would seldom run.
    llvm.set_option("", "--force-vector-interleave=1")
    machine_code.link_routines()
    signature = types.intp(types.CPointer(types.intp), types.intp)
    function = numba.cfunc(signature, **primitives.OPTIONS)(algebra.perform)
    module = llvm.parse_assembly(function.inspect_llvm())
    module.get_function(function.native_name).name = machine_code.ENTRY
    machine = machine_code.target_machine()
    _drop_error_paths(module, machine)
    return machine.emit_object(module)


def _drop_error_paths(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """They call into Numba. Once LLVM knows every caller, it can prove that none is taken."""
    for function in module.functions:
        if not function.is_declaration and function.name != machine_code.ENTRY:
            function.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


if __name__ == "__main__":
    code = build()
    # A missing symbol or a wrong call aborts the process, which must not be the user's.
    logs = -np.arange(40.0)
    expected, table = np.exp(logs), np.array([logs.ctypes.data, 1, logs.size], np.intp)
    machine_code.link(code)(table.ctypes.data, Task.EXPONENTIATE.value)
    if not np.allclose(logs, expected, 1e-9, 0):
        sys.exit("the compiled code gives wrong numbers")
    Path(sys.argv[1]).write_bytes(code)
