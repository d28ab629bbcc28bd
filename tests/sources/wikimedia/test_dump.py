import bz2
import gzip
import random
import re
from collections import Counter
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.sources.wikimedia.dump import bzip2
from dp_pageviews.sources.wikimedia.dump.lines import parse
from dp_pageviews.sources.wikimedia.dump.pages import read_pages
from dp_pageviews.sources.wikimedia.dump.text import compression_of, splits_of
from dp_pageviews.sources.wikimedia.items import database_of, open_items
from dp_pageviews.storage import files
from tests.support.homes import DAY, wikimedia_file
from tests.support.inputs import write_dump

_rng = random.Random(0)
TEXT = "".join(
    f"p {_rng.getrandbits(_rng.randint(1, 200)):x} {n} desktop 1 A1\n" for n in range(9000)
).encode()


def pages_in(spark, settings, least=150, day=DAY):
    dump = layout.find_dump(settings, day)
    found = read_pages(
        spark, settings, dump, compression_of(dump, 10_000), open_items(settings, day), least
    )
    return found.skipped_lines, sorted(tuple(row.values()) for row in found.pages.to_pylist())


def read_in_splits(path, content, tasks, compression=None):
    path.write_bytes(content)
    dump, parts = files.File(path, files.info(path)), []
    splits = splits_of(dump, compression or compression_of(dump, 10_000), tasks)
    lines = [line for s in splits for text in s.lines(10_000, parts) for line in text.split(b"\n")]
    return list(filter(None, lines)), bzip2.is_complete(parts, len(content))


PACKINGS = {
    "one stream": lambda: bz2.compress(TEXT, 1),
    "streams cut within lines": lambda: b"".join(
        bz2.compress(part, 1)
        for part in (b"", TEXT[:7], TEXT[7:9], b"", TEXT[9:250_001], TEXT[250_001:-1])
    ),
    "gzip": lambda: gzip.compress(TEXT[:100]) + gzip.compress(TEXT[100:]),
    "plain": lambda: TEXT,
    "from windows": lambda: b"\xef\xbb\xbf" + TEXT.replace(b"\n", b"\r\n"),
}


@pytest.mark.parametrize("tasks", [1, 2, 7, 31])
@pytest.mark.parametrize("compression", PACKINGS)
def test_every_line_is_read_once_however_the_file_is_split(tmp_path, compression, tasks):
    lines, is_complete = read_in_splits(tmp_path / "dump", PACKINGS[compression](), tasks)
    assert lines == TEXT.splitlines() and is_complete == ("stream" in compression)


def test_a_mark_that_occurs_by_chance_within_a_block_does_no_harm(tmp_path, monkeypatch):
    marks_in, false_mark = bzip2._marks_in, 8 * 50_000 + 3

    def with_one_more(content, offset):
        is_here = offset <= false_mark <= offset + 8 * len(content) - 48
        return sorted(marks_in(content, offset) + [false_mark] * is_here)

    monkeypatch.setattr(bzip2, "_marks_in", with_one_more)
    for tasks in (1, 9):
        assert read_in_splits(tmp_path / "d", bz2.compress(TEXT, 1), tasks) == (
            TEXT.splitlines(),
            True,
        )


def test_a_change_anywhere_in_the_file_is_noticed(tmp_path):
    first, second = bz2.compress(TEXT[:150_000], 1), bz2.compress(TEXT[150_000:200_000], 1)
    whole = first + second
    marks = [mark // 8 + offset for mark in bzip2._marks_in(whole, 0) for offset in (2, 8)]
    places = [*marks, len(first), len(first) + 3, *range(1000, len(whole), 19_999)]
    faulty = [whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :] for at in places]
    faulty += [
        first + b"\0" + second,
        whole + b"BZh9",
        whole + b"\0",
        first[:-20] + second,
        whole[:-1],
    ]
    assert read_in_splits(tmp_path / "d", whole, 3)[1] and len(marks) == 10
    assert not any(read_in_splits(tmp_path / "d", bad, 3, "bzip2")[1] for bad in faulty)


@pytest.mark.parametrize("pack", [bz2.compress, gzip.compress])
def test_an_endless_line_far_in_is_refused_before_it_is_unpacked(tmp_path, pack):
    content = pack(TEXT * 3) + pack(b"a" * 20_000_000) * 75
    with pytest.raises(InputError, match="max_line_length"):
        read_in_splits(tmp_path / "dump", content, 2)


@pytest.mark.parametrize(
    "content", [gzip.compress(TEXT * 3)[:-9], TEXT[:-1]], ids=["gzip", "plain"]
)
def test_other_packings_that_are_cut_short(tmp_path, content):
    with pytest.raises(InputError, match="cut short"):
        read_in_splits(tmp_path / "dump", content, 2)


def test_the_dump_is_summed_by_id_and_titled_by_the_most_viewed(spark, settings):
    lines = [
        "en.wikipedia A_redirect 1 desktop 70 A70",
        "en.wikipedia Target 1 desktop 40 A40",
        "de.wikipedia Just_under 1 desktop 149 A149",
        "en.wikipedia Target 1 mobile-web 40 A40 ",
        r'en.wikipedia "\"Weird_Al\"_Yankovic" 2 desktop 150 A150',
        r'en.wikipedia "a\\b_\"c\"" 3 desktop 150 A150',
        "en.wikipedia - 4 desktop 140 A140",
        "en.wikipedia NaN 4 desktop 10 A10",
        "wikidata With\ttab\udcff 5 mobile-app 75 A75",
        "wikidata With\ttab\udcff 5 desktop 75 A75",
        "en.wikipedia Special:Search null desktop 9000 A9000",
        "en.wikipedia Five_columns desktop 9000 A9000",
        "en.wikipedia 1759 desktop 9000 A9000",
        "a stray line",
        "",
    ]
    write_dump(settings, DAY, lines)
    settings.paths.page_items.mkdir()
    items = {
        "project": ["en.wikipedia"] * 3,
        "page_id": [1, 1, 2],
        "item_id": ["Q42", "Q42", "Q\t1"],
    }
    pq.write_table(pa.table(items), settings.paths.page_items / "items.parquet")
    assert pages_in(spark, settings) == (
        1,
        [
            ("en.wikipedia", 1, 150, "Target", "Q42"),
            ("en.wikipedia", 2, 150, '"Weird_Al"_Yankovic', ""),
            ("en.wikipedia", 3, 150, 'a\\b_"c"', ""),
            ("en.wikipedia", 4, 150, "NaN", ""),
            ("wikidata", 5, 150, "With_tab\ufffd", ""),
        ],
    )


@pytest.mark.parametrize("suffix", [".gz", ""])
def test_real_dump_lines_all_parse(spark, settings, suffix):
    text = wikimedia_file("data/pageview_complete_real_lines.txt").read_bytes().rstrip() + b"\n"
    file = layout.dump_path(settings, DAY).with_suffix(suffix)
    files.replace(file, gzip.compress(text) if suffix else text)
    assert pages_in(spark, settings, 11) == (0, [("ab.wikipedia", 7945, 11, "1759", "")])


def write_snapshots(settings):
    for number, name in enumerate(
        ["2024-05-13", "2024-05-20", "2024-05-27", "2024-06-03"], start=1
    ):
        folder = settings.paths.page_items / f"snapshot={name}"
        items = {
            "item_id": [f"Q{number}", "Q9"],
            "wiki_db": ["enwiki", "commonswiki"],
            "page_id": [1, 1],
        }
        with files.writing(folder / "part-0") as file:
            pq.write_table(pa.table(items), file)
        if name != "2024-05-27":
            (folder / "_SUCCESS").touch()


@pytest.mark.parametrize(
    ("day", "snapshot"), [(DAY, "05-20"), (date(2024, 6, 3), "06-03"), (date(2020, 1, 1), "05-13")]
)
def test_the_latest_complete_snapshot_up_to_the_day_or_else_the_earliest(settings, day, snapshot):
    write_snapshots(settings)
    (part,) = open_items(settings, day).parts
    assert part.file.location.parent.name == f"snapshot=2024-{snapshot}"


def test_wikimedias_item_table_is_joined_by_database(spark, settings):
    write_snapshots(settings)
    projects = ("commons.wikimedia", "en.wikipedia", "en.wiktionary")
    write_dump(settings, DAY, [f"{project} T 1 desktop 150 A1" for project in projects])
    assert [page[-1] for page in pages_in(spark, settings)[1]] == ["Q9", "Q2", ""]


def test_every_public_wiki_has_its_database():
    wikis = pd.read_csv(wikimedia_file("data/wikis_2024-05-18.tsv"), sep="\t").query(
        "visibility == 'public'"
    )
    projects = wikis["domain_name"].str.removeprefix("www.").str.removesuffix(".org")
    assert list(map(database_of, projects)) == list(wikis["database_code"])


_WORDS = [b"en.wikipedia", b"a", b"A_\xff", b"12", b"-3", b"null", b"9" * 16, b"9" * 19, b"", b"\t"]
_LINE = re.compile(rb"([A-Za-z0-9._-]+) ([^ ]+) (?:(\d{1,18}) |null )?[a-z-]+ (-?\d{1,15}) [^ ]+ *")


def test_the_parser_keeps_just_the_lines_that_the_format_describes():
    rng = random.Random(1)
    for _ in range(150):
        lines = []
        for _ in range(rng.randint(1, 40)):
            words = [b"de.wikipedia", b"Title", b"7", b"desktop", b"5", b"A5"]
            for _ in range(rng.randint(0, 2)):
                at = rng.randint(0, len(words))
                words[at : at + rng.randint(0, 1)] = rng.sample(_WORDS, rng.randint(0, 1))
            lines.append(b" ".join(words) if rng.random() < 0.9 else b" " * rng.randint(0, 2))
        sound, expected = list(filter(None, map(_LINE.fullmatch, lines))), Counter()
        for project, title, page_id, views in (found.groups() for found in sound if found[3]):
            expected[project.decode(), int(page_id), title] += int(views)

        tally, found = Counter(), Counter()
        for row in parse(b"\n".join(lines), 45, tally, by_title=False).to_pylist():
            found[row["project"], row["page_id"], row["title"]] += row["views"]
        assert found == expected
        assert tally["lines"] == sum(bool(line.strip(b" ")) for line in lines)
        assert tally["bad"] == tally["lines"] - len(sound)
        assert tally["long"] == (max(map(len, lines)) > 45)
