import re

from dp_pageviews.settings import Settings, load_settings
from tools.local_airflow import CHECKOUT

PAGES = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]


def test_the_settings_page_gives_every_key_at_its_default(tmp_path):
    toml = re.search(r"(?s)```toml\n(.*?)```", (CHECKOUT / "docs/settings.md").read_text())[1]
    defaults = load_settings(tmp_path)
    (tmp_path / "dp-pageviews.toml").write_text(toml)
    assert load_settings(tmp_path) == defaults
    sections = Settings.model_json_schema()["$defs"].values()
    assert {
        key for section in sections for key in section["properties"] if key not in toml
    } == set()


def anchors_in(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text().lower())
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_links_lead_to_pages_and_headings_that_exist():
    broken = []
    for page in PAGES:
        for name, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            if not target.exists():
                broken.append((page.name, name))
            elif heading and heading not in anchors_in(target):
                broken.append((page.name, heading))
    assert broken == []
