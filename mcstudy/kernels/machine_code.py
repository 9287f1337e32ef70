"""A loop of `programs` as machine code, through LLVM. No types are inferred, so it compiles in milliseconds."""

import contextlib
import functools
import hashlib
import os
import struct
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm

from mcstudy.base.kernel_cache import cache_root
from mcstudy.kernels import expressions as op
from mcstudy.kernels.expressions import Graph
from mcstudy.kernels.lanes import WIDTH

_V, _BITS = f"<{WIDTH} x double>", f"<{WIDTH} x i64>"
_WORTH_KEEPING = 20_000  # Characters of a program's text.
_CALLS = {op.ABS: "fabs", op.SQRT: "sqrt"}
_BINARY = {op.ADD: "fadd", op.SUBTRACT: "fsub", op.MULTIPLY: "fmul", op.DIVIDE: "fdiv"}


def compile_loop(
    graph: Graph,
    before: Sequence[int],
    body: Sequence[int],
    updates: Mapping[int, int],
    records: Mapping[int, int],
    columns: int,
    width: int,
    backward: bool,
) -> tuple[int, Any]:
    """The address of ``void f(slots, data, out, first, last)``, and the object that must live as long as it is used.

    The nodes `before` are computed once, and those of `body` at each date. A row of the data has `columns` numbers.
    """
    lines = [f"declare {_V} @llvm.{name}.v{WIDTH}f64({_V})" for name in _CALLS.values()]
    lines.append(
        f"define void @f({_V}* noalias %slots, double* noalias %data, {_V}* noalias %out, i64 %first, i64 %last) {{"
    )
    lines += ["entry:", "%ends = add i64 %first, %last", "%mirror = sub i64 %ends, 1"]
    carried = [i for i in body if graph.nodes[i][0] == op.SLOT]
    for index in before:
        lines += _instructions(f"%n{index}", graph.nodes[index], columns, width)
    for index in carried:
        lines += _instructions(f"%start{index}", graph.nodes[index], columns, width)
    lines += ["br label %loop", "loop:", "%date = phi i64 [%first, %entry], [%next, %loop]"]
    lines += [f"%n{i} = phi {_V} [%start{i}, %entry], [%n{updates[graph.nodes[i][1]]}, %loop]" for i in carried]
    lines.append("%t = sub i64 %mirror, %date" if backward else "%t = add i64 %date, 0")
    for index in body:
        if graph.nodes[index][0] != op.SLOT:
            lines += _instructions(f"%n{index}", graph.nodes[index], columns, width)
    for position, index in records.items():
        lines += _dated_address(f"%record{position}", _V, "%out", position, width)
        lines.append(f"store {_V} %n{index}, {_V}* %record{position}, align 8")
    lines += [
        "%next = add i64 %date, 1",
        "%more = icmp slt i64 %next, %last",
        "br i1 %more, label %loop, label %end",
        "end:",
    ]
    for slot, index in updates.items():
        lines.append(f"%update{slot} = getelementptr {_V}, {_V}* %slots, i64 {slot}")
        lines.append(f"store {_V} %n{index}, {_V}* %update{slot}, align 8")
    return _compile("\n".join([*lines, "ret void", "}"]))


def _compile(text: str) -> tuple[int, Any]:
    """Long programs are also kept on disk, under a hash of all that decides their code, which cannot go stale."""
    root = cache_root() if len(text) > _WORTH_KEEPING else None
    name = hashlib.sha256(repr((text, _processor(), llvm.llvm_version_info)).encode()).hexdigest()[:32]
    path = root / "programs" / f"{name}.o" if root else None
    if not (code := path and _kept(path)):
        code = _new_machine().emit_object(llvm.parse_assembly(text))
        if path:
            _keep(path, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine())  # It holds the code alone.
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address("f"), engine


def _keep(path: Path, code: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, path)


def _kept(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _new_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*_processor(), opt=2, jit=True)


@functools.cache
def _processor() -> tuple[str, str]:
    """The name and features of the processor that Numba compiles for."""
    config: Any = numba.config
    features = llvm.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return config.CPU_NAME or llvm.get_host_cpu_name(), features


def _instructions(name: str, node: op.Node, columns: int, width: int) -> list[str]:
    operation, a, b = node
    if operation in _BINARY:
        return [f"{name} = {_BINARY[operation]} contract {_V} %n{a}, %n{b}"]
    if operation == op.CONSTANT:
        return [f"{name} = bitcast {_BITS} {_each(struct.unpack('<q', struct.pack('<d', a))[0])} to {_V}"]
    if operation == op.SLOT:
        return [
            f"{name}.at = getelementptr {_V}, {_V}* %slots, i64 {a}",
            f"{name} = load {_V}, {_V}* {name}.at, align 8",
        ]
    if operation == op.DATED_SLOT:
        return [*_dated_address(f"{name}.at", _V, "%slots", a, b), f"{name} = load {_V}, {_V}* {name}.at, align 8"]
    if operation == op.COLUMN:
        address = _dated_address(f"{name}.at", _V, "%out", a + b * width, width)
        return [*address, f"{name} = load {_V}, {_V}* {name}.at, align 8"]
    if operation == op.DATUM:
        return [
            *_dated_address(f"{name}.at", "double", "%data", a, columns),
            f"{name}.number = load double, double* {name}.at",
            f"{name}.one = insertelement {_V} undef, double {name}.number, i32 0",
            f"{name} = shufflevector {_V} {name}.one, {_V} undef, <{WIDTH} x i32> zeroinitializer",
        ]
    if operation == op.ABOVE:
        one = struct.unpack("<q", struct.pack("<d", 1.0))[0]
        return [
            f"{name}.is = fcmp ogt {_V} %n{a}, %n{b}",
            f"{name}.bits = select <{WIDTH} x i1> {name}.is, {_BITS} {_each(one)}, {_BITS} zeroinitializer",
            f"{name} = bitcast {_BITS} {name}.bits to {_V}",
        ]
    if operation == op.NEGATE:
        return [f"{name} = fneg {_V} %n{a}"]
    if operation in _CALLS:
        return [f"{name} = call {_V} @llvm.{_CALLS[operation]}.v{WIDTH}f64({_V} %n{a})"]
    bits = f"{name}.bits = bitcast {_V} %n{a} to {_BITS}"
    if operation == op.MANTISSA:  # Keep the sign and the fraction, under the exponent of 0.5.
        return [
            bits,
            f"{name}.kept = and {_BITS} {name}.bits, {_each(~(0x7FF << 52))}",
            f"{name}.half = or {_BITS} {name}.kept, {_each(1022 << 52)}",
            f"{name} = bitcast {_BITS} {name}.half to {_V}",
        ]
    if operation == op.EXPONENT:  # Put the exponent's bits in the fraction of 2^52, and subtract.
        return [
            bits,
            f"{name}.low = lshr {_BITS} {name}.bits, {_each(52)}",
            f"{name}.big = or {_BITS} {name}.low, {_each(1075 << 52)}",
            f"{name}.float = bitcast {_BITS} {name}.big to {_V}",
            f"{name}.offset = bitcast {_BITS} {_each(1075 << 52 | 1022)} to {_V}",
            f"{name} = fsub {_V} {name}.float, {name}.offset",
        ]
    raise NotImplementedError(f"Operation {operation} has no machine code.")


def _dated_address(name: str, kind: str, array: str, offset: int, stride: int) -> list[str]:
    return [
        f"{name}.row = mul i64 %t, {stride}",
        f"{name}.index = add i64 {name}.row, {offset}",
        f"{name} = getelementptr {kind}, {kind}* {array}, i64 {name}.index",
    ]


def _each(bits: int) -> str:
    return f"<{', '.join([f'i64 {bits}'] * WIDTH)}>"
