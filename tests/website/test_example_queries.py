"""The Parquet files, and what the index tells readers and their programs."""

import hashlib
import json
import re
from contextlib import chdir
from datetime import timedelta

import duckdb
import frictionless
import fsspec
import pyarrow.parquet as pq
import pytest
from werkzeug import Request
from werkzeug.serving import make_server
from werkzeug.utils import send_file

from dp_pageviews import steps
from dp_pageviews.plan import plan_for
from dp_pageviews.steps import withdrawals
from tests.support.draws import Drawer, simulated_cells, store, with_verdict
from tests.support.homes import DAY, HISTORICAL_DAY, PRE_2017_DAY, home_with, public_file
from tests.support.imports import file_of, import_files, row
from tests.support.servers import serving
from tests.website.test_indexes import publish, snippet


@pytest.mark.parametrize(("day", "interval"), [(DAY, 36), (PRE_2017_DAY, 899)], ids=str)
def test_the_parquet_file_holds_the_rows_typed_with_their_day_and_interval(settings, day, interval):
    file = publish(settings, day)
    names = json.loads(file.with_suffix(".json").read_text())["columns"]
    rows = pq.read_table(file.with_suffix(".parquet")).to_pylist()
    assert sorted("\t".join(str(row[name]) for name in names) for row in rows) == sorted(
        file.read_text().splitlines()
    )
    for found in rows:
        assert found.keys() - set(names) == {"day", "interval_95", "count_low", "count_high"}
        assert (found["day"], found["interval_95"], type(found["page_id"])) == (day, interval, int)
        assert (
            found["count"] - found["count_low"] == found["count_high"] - found["count"] == interval
        )


def test_publish_adds_it_to_a_day_that_is_published_and_leaves_the_tsv_alone(settings):
    file = publish(settings, DAY)
    typed, before = file.with_suffix(".parquet").read_bytes(), file.stat()
    file.with_suffix(".parquet").unlink()
    steps.publish(settings, DAY)
    assert file.with_suffix(".parquet").read_bytes() == typed
    assert (file.stat().st_ino, file.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def test_a_query_for_one_country_fetches_a_small_part_over_http(settings):
    plan = plan_for(settings, DAY)
    with_verdict(store(settings, plan, Drawer(plan, simulated_cells()).draw(threshold=20)))
    steps.publish(settings, DAY)
    file, sent = public_file(settings).with_suffix(".parquet"), []

    @Request.application
    def serve(request):
        reply = send_file(file, request.environ)
        sent.append(reply.content_length * (request.method == "GET"))
        return reply

    with serving(make_server("127.0.0.1", 0, serve, threaded=True)) as port:
        url = f"http://127.0.0.1:{port}/{file.name}"
        with fsspec.open(url, cache_type="none") as remote:
            found = pq.read_table(remote, filters=[("country_code", "=", "FR")])
    assert len(found) == public_file(settings).read_text().count("\tFR\t") > 0
    footer = 65_536  # Arrow asks for so much of any file's end.
    assert sum(sent) - footer < file.stat().st_size / 20


def test_the_queries_of_the_index_run_and_add_intervals_as_squares(settings):
    publish(settings, DAY - timedelta(days=1))
    file = publish(settings, DAY)
    with chdir(file.parent):
        page = duckdb.sql(snippet(file, "page-query")).fetchall()
        item = duckdb.sql(snippet(file, "item-query")).fetchall()
    lines = [line.split("\t") for line in file.read_text().splitlines() if "\tNA\t" in line]
    asked = snippet(file, "page-query").replace("''", "'")
    asked = " ".join(asked.split())
    (count,) = (int(r[-1]) for r in lines if f"'{r[2]}' AND (page_id IN ({r[3]})" in asked)
    assert (DAY, "NA", count, count - 36, count + 36) in [row[:5] for row in page] and len(
        {row[0] for row in page}
    ) == 2
    total = sum(int(line[-1]) for line in lines)
    assert len(lines) >= 24 and (DAY, "NA", total, -(-36 * len(lines) ** 0.5 // 1)) in item


def test_a_parser_of_apaches_listing_finds_each_day(settings):
    page = publish(settings, DAY).with_name("index.html").read_text()
    cell = r"<td[^>]*>\s*(.*?)\s*</td>"
    rows = [re.findall(cell, row) for row in re.findall(r"(?m)^<tr>(.*)</tr>$", page)]
    ((link, time, size),) = (row[:3] for row in rows)
    assert link == f'<a href="{DAY}.tsv">{DAY}.tsv</a>'
    assert re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d", time) and re.fullmatch(r"[\d.]+K", size)


def test_a_setting_names_the_licence(tmp_path):
    file = publish(home_with(tmp_path, "publishing.licence = 'CC0-1.0'"), DAY)
    assert "Licence: CC0-1.0" in file.with_name("index.html").read_text()
    package = frictionless.Package(str(file.with_name("datapackage.json")))
    assert package.licenses[0]["name"] == "CC0-1.0" and package.validate().valid


def test_the_files_say_what_the_count_is_and_when_they_start(settings):
    file = publish(settings, DAY)
    index = file.with_name("index.html").read_text()
    for text in (
        re.search('id="count-meaning">(.*)', index)[1],
        json.loads(file.with_name("schema.json").read_text())["fields"][-1]["description"],
        pq.read_schema(file.with_suffix(".parquet")).metadata[b"description"].decode(),
    ):
        assert "counted views" in text and "covers only that noise" in text
    for page in (index, (file.parents[1] / "index.html").read_text()):
        assert f"from {DAY}" in page and "2023-02-06" not in page


def test_the_examples_span_eras_renames_and_both_layouts(settings, tmp_path):
    days = {
        PRE_2017_DAY: [row(page_id="", count=4000, item=None)],
        HISTORICAL_DAY: [row(title="D._N._Adams", count=900, item=None)],
        DAY - timedelta(days=1): [row(count=200)],
        DAY: [row(count=100, item=None)],
    }
    for day, lines in days.items():
        import_files(settings, file_of(tmp_path, day, lines))
    file = public_file(settings)
    with chdir(file.parent):
        history = duckdb.sql(snippet(file, "page-query")).fetchall()
        top = duckdb.sql(snippet(file, "country-query")).fetchall()
        for day, count in ((DAY, 100), (DAY - timedelta(days=1), 200)):
            exec(snippet(file, "pandas").replace(str(DAY), str(day)), names := {})
            assert names["views"]["count"].tolist() == [count]
    assert sorted((each[0], each[2]) for each in history) == list(
        zip(days, [4000, 900, 200, 100], strict=True)
    )
    assert [each[1:4] for each in top] == [
        (None, "Douglas_Adams", 4000),
        (7, "Douglas_Adams", 1200),
    ]


def test_the_parquet_files_have_checksums_that_follow_a_withdrawal(settings, tmp_path):
    def check():
        parquet = public_file(settings).with_suffix(".parquet")
        checksum = hashlib.sha256(parquet.read_bytes()).hexdigest()
        assert (
            parquet.with_name("SHA256SUMS-parquet").read_text() == f"{checksum}  {parquet.name}\n"
        )
        (resource,) = json.loads(parquet.with_name("datapackage.json").read_text())["resources"]
        assert (resource["parquet"]["sha256"], resource["dialect"]["delimiter"]) == (checksum, "\t")

    import_files(settings, file_of(tmp_path, DAY, [row(), row("FR")]))
    check()
    withdrawals.carry_out(
        settings, withdrawals.propose_country(settings, "FR"), "a test", "someone"
    )
    check()
