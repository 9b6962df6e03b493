"""Writing only what a tick changed of a state. That is a small part, and the rest would be most
of what Redis has to sync to disk."""

import numpy as np
from numpy.typing import NDArray

from tickwatch.detection.compiled import compiled, entry_point

_WORD = np.dtype("<u4")
_LONGEST_BRIDGE = 96
"""Unchanged words that are cheaper to write again than another command would be."""
_STRIDE = 64
"""Most of a state is unchanged, and is passed over so many words at a time."""


def patch(before: bytes, after: bytes) -> bytes:
    """Pieces of an offset, a length and bytes, which `commit.lua` applies with SETRANGE.

    A first piece at offset 0 with no bytes means that the state is replaced by what follows.
    """
    if len(before) != len(after):
        return bytes(8) + after
    out = np.empty(len(after) // _WORD.itemsize + 2, _WORD)
    size = _fill(np.frombuffer(before, _WORD), np.frombuffer(after, _WORD), out)
    return out[:size].tobytes()


@entry_point
def _fill(before: NDArray[np.uint32], after: NDArray[np.uint32], out: NDArray[np.uint32]) -> int:
    """Write the pieces into `out`, and give how many words they take."""
    size = 0
    first = 0
    while first < len(after):
        if first % _STRIDE == 0 and _are_equal(before, after, first):
            first += _STRIDE
            continue
        if before[first] == after[first]:
            first += 1
            continue
        end = first + 1  # just after the piece's last changed word
        index = end
        while index < min(end + _LONGEST_BRIDGE, len(after)):
            index += 1
            if before[index - 1] != after[index - 1]:
                end = index
        out[size] = 4 * first
        out[size + 1] = 4 * (end - first)
        for offset in range(end - first):
            out[size + 2 + offset] = after[first + offset]
        size += 2 + end - first
        first = index
    return size


@compiled
def _are_equal(before: NDArray[np.uint32], after: NDArray[np.uint32], first: int) -> bool:
    """With no early exit, so that the compiler can vectorise it."""
    old = before[first : first + _STRIDE]
    new = after[first : first + _STRIDE]
    differences = np.uint32(0)
    for index in range(len(new)):
        differences |= old[index] ^ new[index]
    return bool(differences == 0)
