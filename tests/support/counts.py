"""What a call does on the emulated GPU, and how many instructions that takes on a real one.

The kernels have marks. The emulation counts how often a thread goes from one mark to the next, and
the disassembly gives the shortest way between the two. That is a lower bound, and a close
one where each loop and each long branch has a mark.
"""

import heapq
import re
import site
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import nvrtc

# A mark becomes one instruction, which is not counted.
_MARKS = '#define GH_MARK(number) asm volatile("pmevent " #number ";")\n'
_INSTRUCTION = re.compile(r"\s+/\*[0-9a-f]{4,}\*/\s+(@!?U?P\d\s+)?(\S+)(.*);")


class Cost(NamedTuple):
    """For each element of the output."""

    kernels: list[str]
    loads: float
    stores: float
    bytes: float
    instructions: float


def disassembler():
    found = (
        p for folder in site.getsitepackages() for p in Path(folder).glob("nvidia/*/bin/nvdisasm")
    )
    return next(found, None)


def _program(source, architecture):
    """Each instruction as (whether it is predicated, opcode, operands), and the labels' places."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(nvrtc.compile_source(_MARKS + source, 13, architecture).cubin)
        file.flush()
        listing = subprocess.check_output([disassembler(), "-c", file.name], text=True)
    instructions, labels = [], {}
    for line in listing.splitlines():
        if line.endswith(":"):
            labels[line[:-1]] = len(instructions)
        elif match := _INSTRUCTION.match(line):
            instructions.append((bool(match[1]), match[2], match[3].strip()))
    return instructions, labels


@cache
def distances(source, architecture):
    """By pair of marks, the fewest instructions from one to the other. Mark 0 is start and end."""
    instructions, labels = _program(source, architecture)
    marks = {
        at: int(operands, 16).bit_length() - 1
        for at, (_, opcode, operands) in enumerate(instructions)
        if opcode == "PMTRIG"
    }
    found = {}
    for origin, start in [(0, 0), *((mark, at + 1) for at, mark in marks.items())]:
        queue, seen = [(0, start)], set()
        while queue:
            length, at = heapq.heappop(queue)
            if at in seen or at >= len(instructions):
                continue
            seen.add(at)
            predicated, opcode, operands = instructions[at]
            ends = at in marks or opcode == "EXIT"
            length += at not in marks
            if ends:
                pair = origin, marks.get(at, 0)
                found[pair] = min(found.get(pair, length), length)
            # The assembler writes some long jumps as calls of a label.
            jumps = opcode.startswith("BRA") or (opcode.startswith("CALL") and "`(.L_" in operands)
            if jumps:
                heapq.heappush(queue, (length, labels[re.search(r"`\((.+)\)", operands)[1]]))
            # A call leads to a side path, which ordinary points do not take.
            conditional = predicated or (jumps and not operands.startswith("`"))
            if conditional or not (ends or jumps or opcode.startswith(("CALL", "RET"))):
                heapq.heappush(queue, (length, at + 1))
    return found


def launches_of(machine, call):
    machine.counting, machine.counts = True, []
    try:
        return call(), machine.counts
    finally:
        machine.counting = False


def instructions_of(counts, architecture):
    """Of one launch, summed over its threads."""
    ways = distances(counts.source, architecture)
    steps = np.argwhere(counts.steps).tolist()
    return sum(counts.steps[a, b] * ways[a, b] for a, b in steps)


def cost_of(machine, call, architecture=None, coordinates=0):
    """`coordinates` is the number that each element reads, which are left out."""
    result, launches = launches_of(machine, call)
    loads, stores, moved = (
        sum(getattr(c, name) for c in launches) / result.size
        for name in ("loads", "stores", "bytes")
    )
    instructions = (
        architecture and sum(instructions_of(c, architecture) for c in launches) / result.size
    )
    names = list(dict.fromkeys(c.name for c in launches))
    return Cost(names, loads - coordinates, stores, moved - 4 * coordinates, instructions)


def interior_path(source, architecture, by_matrix=True):
    """The instructions of one thread of `evaluate_jets`, for an interior point of one channel."""
    ways, placed = distances(source, architecture), 1 if by_matrix else 2
    return ways[0, placed] + ways[placed, 5] + ways[5, 0]


def phantom_output(machine, cupy, shape):
    """A dense float32 array at an address where there is no memory."""
    address, size = 1 << 50, 4 * int(np.prod(shape))
    machine.borrowed[address] = size, 0
    memory = cupy.cuda.UnownedMemory(address, size, None, 0)
    return cupy.ndarray(shape, np.float32, cupy.cuda.MemoryPointer(memory, 0))


def phantom(cupy, shape):
    """A float32 array of any shape in four bytes, for calls whose kernels do not run."""
    return cupy.broadcast_to(cupy.empty(1, np.float32), shape)
