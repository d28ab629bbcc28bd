"""Lines of words with a space between them, as places in the text, so that little is copied."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class Words:
    def __init__(self, text: bytes) -> None:
        self._text = text + b"\n"
        letters = np.frombuffer(self._text, np.uint8)
        ends = np.flatnonzero((letters == ord(" ")) | (letters == ord("\n")))
        last = np.flatnonzero(letters[ends] == ord("\n"))
        self._edges = np.append(-1, ends).astype(np.int32)  # Word n lies between n and n + 1.
        self.first = np.append(0, last[:-1] + 1)
        """The number of each line's first word."""
        self.longest_line = int((ends[last] - self._edges[self.first]).max()) - 1

        # Spaces at a line's end leave empty words, which do not count. Others spoil the line.
        empty = np.flatnonzero(np.diff(self._edges) == 1)
        line = np.searchsorted(last, empty)
        self.counts = last + 1 - self.first - np.bincount(line, minlength=len(last))
        self.is_well_spaced = np.ones(len(last), bool)
        self.is_well_spaced[line[empty < (self.first + self.counts)[line]]] = False

    def take(self, numbers: NDArray[Any]) -> pa.Array:
        """In rising order, since Arrow is shown the text cut at both ends of each."""
        offsets = np.zeros(2 * len(numbers) + 1, np.int32)
        offsets[1::2], offsets[2::2] = self._edges[numbers] + 1, self._edges[numbers + 1]
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._text)]
        pieces = pa.Array.from_buffers(pa.binary(), 2 * len(numbers), buffers)
        return pieces.take(np.arange(1, len(pieces), 2))
