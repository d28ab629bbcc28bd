"""A packed file is read whole, or refused."""

import bz2
import gzip
import io
import lzma
import random

import pytest

from dp_pageviews.errors import DamagedFileError
from dp_pageviews.storage.user_files import unpacked

TEXT = random.Random(0).randbytes(100_000).hex().encode()


def content_of(packed):
    return unpacked(io.BytesIO(packed), "the file").read()


@pytest.mark.parametrize("library", [bz2, lzma, gzip])
def test_damage_in_a_later_stream_is_not_taken_for_the_end(library):
    stream = library.compress(TEXT)
    assert content_of(stream * 3) == TEXT * 3
    flipped = bytearray(stream)
    flipped[8] ^= 85
    flipped[20] ^= 85
    for damaged in (stream[:200] + bytes(len(stream)), bytes(flipped), stream[:-9], b"more"):
        with pytest.raises(DamagedFileError, match="the file is cut short or damaged"):
            content_of(stream + damaged)


def test_streams_of_xz_may_have_padding_between_them():
    assert content_of((lzma.compress(TEXT) + bytes(1 << 17)) * 2) == TEXT * 2
