"""Calls into the kernels' library, with every array checked against the C signature."""

from __future__ import annotations

import ctypes
from pathlib import Path
from typing import Any

import numpy as np

_PATH = Path(__file__).with_name("libdualtpd_kernels.so")
# Lower case is a number, upper case an array: Doubles, Ints (32 bits), Longs, Bytes or Words.
_NUMBERS = {"n": ctypes.c_int64, "x": ctypes.c_double}
_ARRAYS = dict(zip("DILBW", map(np.dtype, ("f8", "i4", "i8", "u1", "u2")), strict=True))
MOST_COMPONENTS = 32

if not _PATH.exists():
    raise ImportError(f"{_PATH} is not built: install the package, or run scripts/setup")
LIBRARY = ctypes.CDLL(str(_PATH))


class Kernel:
    def __init__(self, name: str, signature: str) -> None:
        self._function = getattr(LIBRARY, name)
        self._function.argtypes = [_NUMBERS.get(code, ctypes.c_void_p) for code in signature]
        self._function.restype = ctypes.c_int64
        self._dtypes = [_ARRAYS.get(code) for code in signature]

    def __call__(self, *arguments: Any) -> int:
        passed = []
        for argument, dtype in zip(arguments, self._dtypes, strict=True):
            if dtype is not None:
                if argument.dtype != dtype or not argument.flags.c_contiguous:
                    raise TypeError(f"{self._function.__name__} needs contiguous {dtype} arrays")
                argument = argument.ctypes.data
            passed.append(argument)
        return int(self._function(*passed))


power = Kernel("power", "nDxD")
exponential_inverse = Kernel("exponential_inverse", "nDxxxnDxD")

norms = Kernel("norms", "nnDD")
scale = Kernel("scale", "nnDDD")
weighted_dot = Kernel("weighted_dot", "nnDDDD")
mismatch = Kernel("mismatch", "nnDDDDDDDDDD")
radial_blocks = Kernel("radial_blocks", "nnDDDD")
secant_blocks = Kernel("secant_blocks", "nnDDDDDDDDDDD")
temper_blocks = Kernel("temper_blocks", "nnxDDDDDDDDDD")
add_flux = Kernel("add_flux", "nnDDD")
on_line = Kernel("on_line", "nnDDDxDD")
coarsen_blocks = Kernel("coarsen_blocks", "nnnDDDD")

newton_steps = Kernel("newton_steps", "nnLDDxD")
begin_searches = Kernel("begin_searches", "nnLDDDDDLD")
continue_searches = Kernel("continue_searches", "nnLDDDDDnxxDLD")
end_searches = Kernel("end_searches", "nnLDDD")
newton_progress = Kernel("newton_progress", "nnLDDDDDxDD")
doubtful_blocks = Kernel("doubtful_blocks", "nnDL")
compare_secants = Kernel("compare_secants", "nnDDDDDDD")
density_blocks = Kernel("density_blocks", "nnDDDDxD")

cells_apply = Kernel("cells_apply", "nnnIDDD")
cells_transpose = Kernel("cells_transpose", "nnnIDDDD")
cells_absolute_transpose = Kernel("cells_absolute_transpose", "nnnIDDDD")
cells_assemble = Kernel("cells_assemble", "nnnIDDDBLxD")
cells_around = Kernel("cells_around", "nnInLI")
cells_pattern = Kernel("cells_pattern", "nInLIIILLInB")
sort_rows = Kernel("sort_rows", "nLID")

mapped_apply = Kernel("mapped_apply", "nnnnnIIDLDDD")
mapped_transpose = Kernel("mapped_transpose", "nnnnnIIDLDDDD")
mapped_absolute_transpose = Kernel("mapped_absolute_transpose", "nnnnnIIDLDDDD")
mapped_assemble = Kernel("mapped_assemble", "nnnnnIIDLDDDWLxD")
mapped_matrices = Kernel("mapped_matrices", "nnnnnIIDLDDDnLD")
transform = Kernel("transform", "nnnDDD")

name_points = Kernel("name_points", "nnnLDL")
bisect = Kernel("bisect", "nnLnDLBLIIIDLnLnnD")
solve_patches = Kernel("solve_patches", "nnLILDD")

number_faces = Kernel("number_faces", "nIIIII")
number_edges = Kernel("number_edges", "nnInIIIII")
renumber_by_first_use = Kernel("renumber_by_first_use", "nIII")
barycentric_gradients = Kernel("barycentric_gradients", "nnIDDD")
close_faces = Kernel("close_faces", "nIB")
cell_arms = Kernel("cell_arms", "nnIDD")

coarsen = Kernel("coarsen", "nIIDDxnIID")
copy_lower = Kernel("copy_lower", "nIIDnIIDD")
sweep_forward = Kernel("sweep_forward", "nIIDDDDD")
sweep_backward = Kernel("sweep_backward", "nIIDDDD")
