"""Linking a tape to machine code: the loop's own operations, and NumPy's inner loops."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from svie.compiled import loop, vector
from svie.compiled.symbols import NotCompilable
from svie.compiled.tape import Instruction
from svie.problem.checks import Array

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

    def link(self, instructions: Sequence[Instruction]) -> Any:
        """Return the rows for a `loop.Program`."""
        rows = np.zeros((len(instructions), 8), dtype=np.int64)
        for row, (function, out, inputs) in zip(rows, instructions, strict=True):
            if function in loop.OWN:
                row[0] = loop.OWN.index(function)
            else:
                row[:4] = loop.CALL, *self._find(function)
            row[4 : 5 + len(inputs)] = [self._start + self._pitch * k for k in (*inputs, out)]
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
