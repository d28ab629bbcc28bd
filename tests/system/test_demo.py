import re

import pytest

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import yesterday
from tests.support.homes import home_with, public_file
from tools import demo, demo_events
from tools.local_airflow import CHECKOUT

pytestmark = pytest.mark.slow
README = (CHECKOUT / "README.md").read_text()


def test_make_demo_releases_a_day_through_the_real_dag(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(demo, "FOLDER", tmp_path)
    settings, day = home_with(tmp_path / "data"), yesterday()
    monkeypatch.setattr(demo, "yesterday", lambda: day)
    demo.main()
    (draw,) = Ledger(settings).draws(day)
    assert public_file(settings, day).read_bytes() == draw.counts() and draw.record.rows > 1000
    output = capfd.readouterr().out
    assert "committed draw 1" in output and f"The largest of {draw.record.rows:,} rows" in output
    published = public_file(settings, day).read_text()
    samples = re.findall(r"(?m)^\| (.+ \| [A-Z]{2} \| .*) \| [\d,]+ \|$", README)
    assert len(samples) == 3
    for sample in samples:
        assert sample.replace(" | ", "\t") in published


@pytest.mark.extended
def test_make_demo_events_releases_a_day_through_the_real_dag(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(demo_events, "FOLDER", tmp_path)
    demo_events.main()
    (file,) = tmp_path.glob("data/public/totals/20*.json")
    assert '"synthetic": true' in file.read_text() and "(cookie_id)" in file.read_text()
    assert "committed draw 1" in capfd.readouterr().out
