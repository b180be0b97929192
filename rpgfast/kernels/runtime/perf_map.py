"""Names of kernels for Linux's `perf`, which otherwise shows compiled code as bare addresses.

With RPGFAST_PERF=1, each kernel is listed in /tmp/perf-PID.map as it is compiled or loaded. The
machine code is the same either way, so a profile describes what users run.
"""

import os
import struct
import sys
from collections.abc import Iterator
from typing import Any

_ENABLED = sys.platform == "linux" and os.environ.get("RPGFAST_PERF", "0") not in ("", "0")
_SYMBOL_TABLE, _FUNCTION = 2, 2  # ELF's SHT_SYMTAB and STT_FUNC


def _functions(elf: bytes) -> Iterator[tuple[str, list[int]]]:
    """Each function of a 64-bit object, with its section, offset and size. llvmlite lists none."""
    first, stride, count = struct.unpack_from("=Q10xHH", elf, 0x28)
    sections = [struct.unpack_from("=4xI16xQQI", elf, first + i * stride) for i in range(count)]
    for kind, start, length, link in sections:
        if kind == _SYMBOL_TABLE:
            names = sections[link][1]
            for name, info, *place in struct.iter_unpack("=IBxHQQ", elf[start : start + length]):
                if info & 0xF == _FUNCTION:
                    yield elf[names + name : elf.index(0, names + name)].decode(), place


def record(name: str, compiled: Any, reduced: Any) -> None:
    """List a kernel, with its entry from Python and its helpers. `reduced` is its stored form."""
    if not _ENABLED:
        return
    (_, _, (elf, _)), main = reduced[0], compiled.fndesc.llvm_func_name
    functions = dict(_functions(elf))
    home, home_offset, _ = functions[main]
    base = compiled.library.get_pointer_to_function(main) - home_offset
    label = name.removeprefix("rpgfast.kernels.").removesuffix(".inner")
    roles = {main: "", compiled.fndesc.llvm_cpython_wrapper_name: " [entry from Python]"}
    lines = "".join(
        f"{base + offset:x} {size:x} {label}{roles.get(symbol, ' [helper]')}\n"
        for symbol, (section, offset, size) in functions.items()
        if section == home
    )
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW  # anyone can write in /tmp
    with open(os.open(f"/tmp/perf-{os.getpid()}.map", flags, 0o600), "w") as file:
        file.write(lines)
