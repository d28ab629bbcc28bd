import pytest

from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.policy.eras import yesterday
from tests.support.homes import home_with, public_file
from tools import demo

pytestmark = pytest.mark.slow


def test_make_demo_releases_a_day_through_the_real_dag(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(demo, "FOLDER", tmp_path)
    settings, day = home_with(tmp_path / "data"), yesterday()
    monkeypatch.setattr(demo, "yesterday", lambda: day)
    demo.main()
    (draw,) = Ledger(settings).draws(day)
    assert public_file(settings, day).read_bytes() == draw.counts() and draw.record.rows > 1000
    output = capfd.readouterr().out
    assert "committed draw 1" in output and f"The first of {draw.record.rows:,} rows" in output
