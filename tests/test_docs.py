import re

from dp_pageviews.settings import Settings, load_settings
from tools.local_airflow import CHECKOUT

PAGES = [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]


def code_in(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (CHECKOUT / "docs" / page).read_text())


def test_the_settings_page_gives_every_key_at_its_default(tmp_path):
    toml = code_in("settings.md", "toml")[0]
    defaults = load_settings(tmp_path)
    (tmp_path / "dp-pageviews.toml").write_text(toml)
    assert load_settings(tmp_path) == defaults
    toml += (of_site := code_in("site.md", "toml")[0])
    (tmp_path / "dp-pageviews.toml").write_text(of_site)
    assert load_settings(tmp_path).site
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


def test_each_runbook_entry_says_what_happened_how_urgent_it_is_and_what_to_do():
    alerts = (CHECKOUT / "docs/runbook.md").read_text().partition("## Alerts from a release")[2]
    entries = alerts.split("\n### ")[1:]
    assert len(entries) > 20
    for entry in entries:
        assert re.findall(r"(?m)^\*\*(.*?)\.\*\*", entry) == [
            "What happened",
            "How urgent",
            "What to do",
        ]
