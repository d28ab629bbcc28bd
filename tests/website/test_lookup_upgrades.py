"""Today's lookup page on the data that earlier releases wrote, before and after `reindex`."""

from dp_pageviews import steps
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.website.datasets.indexes import index_dataset
from tests.support.lookup import loaded, static_server, table_of
from tests.support.released import stored_home


def home_with_a_new_page(folder, version):
    """A publisher writes its own era's page first. The data, and other eras' pages, stay old."""
    home = stored_home(folder, version)
    index_dataset(home, DatasetFolder.named(home, CURRENT.dataset))
    return home


def test_the_data_of_0_4_gives_right_answers_or_says_what_it_lacks(tmp_path, tab):
    home = home_with_a_new_page(tmp_path, "0.4 imports")
    with static_server(home.public_root) as url:

        def view(query):
            tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?{query}")
            assert loaded(tab).locator("[role=alert]").all_inner_texts() == []
            return tab

        def check_answers_without_ranks():
            days = "from=2020-06-01&to=2024-06-02"
            for page in ("page=Filler_1", "project=en.wikipedia&id=1001"):
                assert "Total: at least 633 ±" in view(f"{page}&{days}").inner_text(".legend")
            assert "at least 1,000 ±" in view("item=Q42&from=2024-06-01").inner_text(".legend")
            assert table_of(view("country=DE")) == [["Café", "en.wikipedia", "500 ± 36"]]
            assert "no row at all for this country" in view("country=FR").inner_text("#view")

        two_days = "country=US&from=2024-06-01&to=2024-06-02"
        check_answers_without_ranks()
        assert table_of(view(two_days)) == []
        assert "with reindex" in tab.inner_text("#view")
        assert "could not be loaded" in view("page=Filler_1").inner_text("#cost")

        steps.reindex(home)
        check_answers_without_ranks()
        assert table_of(view(two_days))[0] == ["Filler 59", "en.wikipedia", "7,142 ± 51"]
        assert "together cost ρ=0.03," in tab.inner_text("#cost")


def test_top_pages_come_from_a_block_of_0_3_which_lists_no_countries(tmp_path, tab):
    home = home_with_a_new_page(tmp_path, "0.3")
    with static_server(home.public_root) as url:
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?day=2024-06-03")
        figures = [(title, figure.split()[0]) for title, _, figure in table_of(tab)]
        assert figures == [("/", "330"), ("/install/", "264")]
        tab.goto(f"{url}/{CURRENT.dataset}/lookup.html?day=2024-06-04")
        assert "Every count was under the threshold" in loaded(tab).inner_text("#view")
