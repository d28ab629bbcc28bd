"""The quick search for a withdrawn page must find every row that the exact comparison would."""

from hypothesis import given
from hypothesis import strategies as st

from dp_pageviews.dataset.file_metadata import fields_of
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.policy.keys import normal_title

PIECES = [
    b'"',
    b"\\",
    b" ",
    b"_",
    b"\r",
    b"\x7f",
    b"e",
    b"\xcc",
    b"\x81",
    "\u0301".encode(),
    "é".encode(),
]
OTHER_ROW = b"France\tFR\ten.wikipedia\t1\tOther\tQ1\t100\n"


@given(st.lists(st.sampled_from(PIECES), max_size=8), st.sampled_from([b"", b"\tQ2\t90\r\n"]))
def test_a_row_is_found_however_its_title_is_written(pieces, rest):
    line = b"Germany\tDE\ten.wikipedia\t7\t" + b"".join(pieces) + rest
    fields = fields_of(line)
    for name in (normal_title(Metadata.page_of(fields).title), "7", "DE"):
        assert Metadata.rows_that_may_name(OTHER_ROW + line, {name}) == {1: fields}
