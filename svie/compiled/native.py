"""The machine code that the loop calls: BLAS, and the inner loops of NumPy's ufuncs."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from svie.compiled import loop, vector
from svie.compiled.symbols import NotCompilable
from svie.compiled.tape import Instruction
from svie.problem.checks import Array

_DGEMM = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
_OURS = {np.sin: vector.sin, np.cos: vector.cos}
_open_capsule = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class _CallInfo(ctypes.Structure):
    """As `help(np.ufunc._get_strided_loop)` gives it. Another layout would have another name."""

    NAME = b"numpy_1.24_ufunc_call_info"
    _fields_ = [
        ("loop", ctypes.c_int64),
        ("context", ctypes.c_int64),
        ("data", ctypes.c_int64),
        ("needs_python", ctypes.c_bool),
    ]


class Linker:
    """Turns instructions into the loop's rows of integers. It must outlive them."""

    def __init__(self, registers: Array) -> None:
        self._start, self._pitch = registers.ctypes.data, registers.strides[0]
        self._capsules: list[Any] = []
        # dgemm with room for its arguments; then room for a count of paths, and their strides.
        self.scratch = np.array([_DGEMM, *[0] * 9, 8, 8, 8, 8], dtype=np.int64)

    def link(self, instructions: Sequence[Instruction]) -> Any:
        """Return the rows for `loop.march`."""
        rows = np.zeros((len(instructions), loop.INSTRUCTION_SIZE), dtype=np.int64)
        for row, (function, out, inputs) in zip(rows, instructions, strict=True):
            if function in loop.CODES:
                row[: 2 + len(inputs)] = loop.CODES[function], out, *inputs
            else:
                addresses = [self._start + self._pitch * k for k in (*inputs, out)]
                row[0], row[5 : 9 + len(inputs)] = loop.CALL, (*self._find(function), *addresses)
        return rows

    def _find(self, ufunc: Any) -> tuple[int, int, int]:
        """Return the ufunc's inner loop for floats, its context and its data."""
        if ufunc in _OURS:
            return _OURS[ufunc].address, 0, 0
        refusal = NotCompilable(f"this NumPy does not lend its loop for {ufunc.__name__}")
        try:
            _, capsule = ufunc._resolve_dtypes_and_context((np.dtype(float),) * ufunc.nargs)
            ufunc._get_strided_loop(capsule, fixed_strides=(8,) * ufunc.nargs)
            info = _CallInfo.from_address(_open_capsule(capsule, _CallInfo.NAME))
        except (AttributeError, TypeError, ValueError):
            raise refusal from None
        if info.needs_python or ufunc.nin > 3:
            raise refusal
        self._capsules.append(capsule)
        return info.loop, info.context, info.data
