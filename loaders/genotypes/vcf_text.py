"""The fast path for VCF text whose only sample field is a three-character GT, such as 0|1.

htslib takes longer to parse such text than the whole scan takes. Anything else is left to it.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from ...kernels.numerics.jit import kernel
from ..files import MAX_LINE
from .variants import INFO, Variants, with_ids

_TAB, _NEWLINE, _COMMA, _DOT, _ZERO, _G, _T = b"\t\n,.0GT"
_BATCH = 1 << 21


class IrregularError(Exception):
    """The text has a record that the fast path does not read."""


@kernel
def _count_allele(words: np.ndarray, allele: int, alts: int, out: np.ndarray) -> bool:
    """Read calls such as '0|1\\t' as little-endian words. False if any word is something else."""
    wanted, top, dot = np.uint32(allele), np.uint32(alts), np.uint32((_DOT - _ZERO) & 255)
    regular = True
    for i in range(len(words)):
        word = words[i]
        a, b = np.uint32((word - _ZERO) & 255), np.uint32(((word >> 16) - _ZERO) & 255)
        frame = np.uint32(word & 0xFC00FF00)  # lets in both the tab and the newline
        regular &= (frame == 0x08007C00) | (frame == 0x08002F00)
        regular &= ((a <= top) | (a == dot)) & ((b <= top) | (b == dot))
        out[i] = -1 if (a == dot) | (b == dot) else np.int8(a == wanted) + np.int8(b == wanted)
    return regular


@kernel
def _parse(text: np.ndarray, pos: np.ndarray, spans: np.ndarray, dosage: np.ndarray) -> int:
    """Fill one row per ALT allele, with spans of id, chrom, ref and alt. Returns the rows, or -1."""
    starts, width = np.empty(10, np.int64), 4 * dosage.shape[1]
    at = row = 0
    while at < len(text):
        for field in range(9):
            starts[field] = at
            while at < len(text) and text[at] != _TAB and text[at] != _NEWLINE:
                at += 1
            if at == len(text) or text[at] != _TAB:
                return -1
            at += 1
        if at - starts[8] != 3 or text[at - 3] != _G or text[at - 2] != _T:
            return -1
        if at + width > len(text) or text[at + width - 1] != _NEWLINE or not 1 < starts[2] - starts[1] < 16:
            return -1
        position, alts = 0, 1
        for i in range(starts[1], starts[2] - 1):
            if not _ZERO <= text[i] <= _ZERO + 9:
                return -1
            position = 10 * position + text[i] - _ZERO
        for i in range(starts[4], starts[5]):
            alts += text[i] == _COMMA
        if alts > 9:
            return -1
        begin = starts[4]
        for allele in range(1, 0 if starts[5] - begin == 2 and text[begin] == _DOT else alts + 1):
            end = begin
            while text[end] != _COMMA and text[end] != _TAB:
                end += 1
            if row < len(pos):
                if not _count_allele(text[at : at + width].view(np.uint32), allele, alts, dosage[row]):
                    return -1
                pos[row] = position
                for column, field in enumerate((2, 0, 3)):
                    spans[column, row, 0], spans[column, row, 1] = starts[field], starts[field + 1] - 1
                spans[3, row, 0], spans[3, row, 1] = begin, end
            begin, row = end + 1, row + 1
        at += width
    return row


def _strings(text: np.ndarray, spans: np.ndarray) -> pa.Array:
    lengths = spans[:, 1] - spans[:, 0]
    offsets = np.append(0, np.cumsum(lengths)).astype(np.int32)
    data = text[np.arange(offsets[-1]) + np.repeat(spans[:, 0] - offsets[:-1], lengths)]
    if (data >= 128).any():
        raise IrregularError
    return pa.Array.from_buffers(pa.string(), len(spans), [None, pa.py_buffer(offsets), pa.py_buffer(data)])


def _decode(text: np.ndarray, samples: int) -> Variants:
    room, rows = 0, len(text) // (4 * samples + 18) + 1
    while rows > room:  # a second pass, when multi-allelic sites need more rows than there are lines
        room = rows
        pos, spans = np.empty(room, np.int64), np.empty((4, room, 2), np.int64)
        dosage = np.empty((room, samples), np.int8)
        rows = _parse(text, pos, spans, dosage)
    if rows < 0:
        raise IrregularError
    ids, chrom, ref, alt = (_strings(text, column[:rows]) for column in spans)
    info = pa.Table.from_arrays([ids, chrom, pa.array(pos[:rows]), ref, alt], schema=INFO)
    return Variants(with_ids(info), dosage[:rows])


def decode_text(chunks: Iterable[bytes], samples: int) -> Iterator[Variants]:
    """Decode pieces of text that join into whole records."""
    held, size = [], 0
    for chunk in chunks:
        held.append(chunk)
        size += len(chunk)
        if size > MAX_LINE:
            raise IrregularError
        if size >= _BATCH and b"\n" in chunk:
            text = b"".join(held)
            end = text.rfind(b"\n") + 1
            yield _decode(np.frombuffer(text, np.uint8, end), samples)
            held, size = [text[end:]], len(text) - end
    if size:
        yield _decode(np.frombuffer(b"".join(held), np.uint8), samples)
