"""Linking a tape to machine code: the loop's own operations, and NumPy's inner loops."""

import ctypes
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from svie.compiled import vector
from svie.compiled.arena import FLOAT
from svie.compiled.exceptions import NotCompilable
from svie.compiled.instructions import CALL, CODES, INSTRUCTION, new_frame
from svie.compiled.loop import SUPPLY, Program
from svie.compiled.tape import Instruction, Tape
from svie.problem.arrays import Array

_OURS = {np.sin: vector.sin, np.cos: vector.cos}
_NAMED = ("x", "values", "total", "result", "revised", "last_drift", "next_drift")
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
    """Makes the ``program`` for a step's tape on these ``registers``, and must outlive it."""

    def __init__(self, tape: Tape, registers: Array) -> None:
        self._start = registers.ctypes.data
        self._pitch = registers.strides[0]
        self._capsules: list[Any] = []
        for register, number in tape.constants.items():
            registers[register] = number
        named = {name: np.array(tape.named.get(name, []), dtype=np.int64) for name in _NAMED}
        self.program = Program(
            cell=self._link(tape.parts["cell"]),
            state=self._link(tape.parts["state"]),
            tables=supplies(tape.tables.items()),
            frame=new_frame(),
            **named,
        )

    def _link(self, instructions: Sequence[Instruction]) -> Any:
        linked = np.zeros(len(instructions), dtype=INSTRUCTION)
        for record, (function, out, inputs) in zip(linked, instructions, strict=True):
            record["code"] = CODES.get(function, CALL)
            for field, register in zip(("out", "a", "b", "c"), (out, *inputs), strict=False):
                record[field] = self._start + self._pitch * register
            if function not in CODES:
                record["loop"], record["context"], record["data"] = self._inner_loop(function)
                record["inputs"] = len(inputs)
        return linked

    def _inner_loop(self, ufunc: Any) -> tuple[int, int, int]:
        """Return the addresses of the ufunc's inner loop for floats, its context and its data."""
        if ufunc in _OURS:
            return _OURS[ufunc].address, 0, 0
        try:
            _, capsule = ufunc._resolve_dtypes_and_context((np.dtype(float),) * ufunc.nargs)
            ufunc._get_strided_loop(capsule, fixed_strides=(FLOAT,) * ufunc.nargs)
            info = _CallInfo.from_address(_open_capsule(capsule, _CallInfo.NAME))
        except (AttributeError, TypeError, ValueError):
            raise NotCompilable(f"this NumPy does not lend its loop for {ufunc.__name__}") from None
        if info.needs_python:
            raise NotCompilable(f"the loop of {ufunc.__name__} calls Python")
        self._capsules.append(capsule)
        return info.loop, info.context, info.data


def supplies(inputs: Iterable[tuple[int, Array]]) -> Any:
    """Return a SUPPLY for each register, from an array whose first axis is the step."""
    records = [(register, array.ctypes.data, array.strides[0]) for register, array in inputs]
    return np.array(records, dtype=SUPPLY)
