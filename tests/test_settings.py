from datetime import date

import pytest

from dp_pageviews.errors import UsageError
from dp_pageviews.plan import plan_for
from dp_pageviews.settings import load_settings
from tests.support.homes import home_with


@pytest.mark.parametrize(
    ("toml", "named"),
    [
        ("seed = 1", "seed: unknown setting"),
        ("home = '/elsewhere'", "home: unknown setting"),
        ("engine = 'slow'", "engine"),
        ("eras = 3", "eras"),
        ("[eras.future]", "eras.future: unknown setting"),
        ("[eras.current]\nrelease_treshold = 90", "eras.current.release_treshold: unknown"),
        ("[eras.current]\nrelease_threshold = 0", "eras.current.release_threshold"),
        ("[eras.current]\nrelease_threshold = true", "eras.current.release_threshold"),
        ("[eras.current]\ningestion_threshold = 1.5", "eras.current.ingestion_threshold"),
        ("[eras.current]\nthresholds = 'clever'", "eras.current.thresholds"),
        ("[eras.current]\nthreshold_floor = 91", "threshold_floor"),
        ("[eras.current]\nrho = inf", "eras.current.rho"),
        ("[eras.current]\nrho = 15.0", "eras.current.rho"),
        ("[eras.current]\nrho = 0.0", "eras.current.rho"),
        ("[eras.current]\nepsilon = 1.0", "eras.current.epsilon: unknown"),
        ("[eras.historical]\nrisk_tiers = true", "eras.historical.risk_tiers: unknown"),
        ("[eras.pre_2017.fail]\nspurious_rate = 40", "eras.pre_2017.fail.spurious_rate"),
        ("[input]\nagent_types = []", "input.agent_types"),
        ("[alerts]\nwebhook_url = 'ftp://127.0.0.1/'", "alerts.webhook_url"),
        ("[paths]\npublic = '.'", "paths.private lies inside paths.public"),
        ("[paths]\nprivate = 'sftp://host/private'", "paths.private must be a folder"),
        ("[paths]\nprivate = 's3://b/x/private'\npublic = 's3://b/x'", "lies inside paths.public"),
        ("[tables]\npageview_actor = 'a; drop table b'", "tables.pageview_actor"),
        ("[paths", "cannot be read"),
        ("[[eras.current.changes]]\nrho = 0.01", "each needs a day"),
        ("[[eras.current.changes]]\nfrom = '2025-03-01'", "without quotes"),
        ("[[eras.current.changes]]\nfrom = 2025-03-01\nrho = 0.0", "from 2025-03-01: rho"),
        ("[[eras.historical.changes]]\nfrom = 2020-03-01\nrho = 0.1", "rho: unknown setting"),
        ("[[eras.current.changes]]\nfrom = 2025-03-01\nclient_max_pages = 3", "k cannot change"),
    ],
)
def test_a_bad_setting_is_refused_by_name(tmp_path, toml, named):
    with pytest.raises(UsageError, match=named):
        home_with(tmp_path, toml)


def test_one_setting_leaves_its_neighbours_at_their_defaults(tmp_path):
    eras = home_with(tmp_path, "[eras.current.fail]\ndrop_rate = 0.5").eras
    assert (eras.current.fail.drop_rate, eras.current.fail.spurious_rate) == (0.5, 0.001)
    assert (eras.current.release_threshold, eras.historical.fail.drop_rate) == (90, 0.15)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    (tmp_path / "dp-pageviews.toml").write_text("engine = 'tumult'\r\n", encoding)
    assert load_settings(tmp_path).engine == "tumult"


def test_the_variable_stands_in_for_home(tmp_path, monkeypatch):
    monkeypatch.setenv("DP_PAGEVIEWS_HOME", str(tmp_path))
    assert load_settings().paths.private == tmp_path / "private"
    monkeypatch.delenv("DP_PAGEVIEWS_HOME")
    with pytest.raises(UsageError, match="--home"):
        load_settings()


def test_each_day_gets_the_values_that_were_in_force_on_it(tmp_path):
    toml = """
        [eras.current]
        fail.drop_rate = 0.2
        [[eras.current.changes]]
        from = 2025-06-01
        release_threshold = 120
        [[eras.current.changes]]
        from = 2025-03-01
        rho = 0.01
        fail.spurious_rate = 0.5
    """
    settings = home_with(tmp_path, toml)
    days = [date(2025, 2, 28), date(2025, 3, 1), date(2025, 6, 1)]
    plans = [plan_for(settings, day) for day in days]
    assert [plan.mechanism.budget.rho for plan in plans] == [0.015, 0.01, 0.01]
    assert [plan.mechanism.tiers[0].threshold for plan in plans] == [90, 90, 120]
    fail = plans[2].parameters.fail
    assert (fail.drop_rate, fail.spurious_rate) == (0.2, 0.5)
    assert fail.model_fields_set == {"drop_rate", "spurious_rate"}
    unchanged = plan_for(home_with(tmp_path), days[0])
    assert plans[0].fingerprint == unchanged.fingerprint != plans[1].fingerprint
