import re
from inspect import isclass
from typing import get_args

from pydantic import BaseModel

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
    of_site = code_in("site.md", "toml")[0]
    (tmp_path / "dp-pageviews.toml").write_text(of_site)
    assert load_settings(tmp_path).site
    of_events = code_in("events.md", "toml")[0]
    (tmp_path / "dp-pageviews.toml").write_text(of_events)
    assert load_settings(tmp_path).events
    documented = keys_in(toml) | keys_in(of_site) | keys_in(of_events)
    # The page gives these once, and says where else they apply.
    for key in list(documented):
        for era in ("current", "historical", "pre_2017"):
            documented.add(re.sub(r"^eras\.\w+", f"eras.{era}", key))
            documented.add(re.sub(r"^eras\.\w+\.warn", f"eras.{era}.fail", key))
    assert set(settings_in(Settings)) - documented == {"home"}


def test_a_setting_is_documented_only_in_its_own_section():
    toml = "[site]\ntime_zone = 'UTC'  # the time of a path\n# pages = 'a'\n[paths]\nlogs = 'b'"
    assert keys_in(toml) == {"site", "site.time_zone", "site.pages", "paths", "paths.logs"}


def settings_in(model, prefix=""):
    """The full name of each. A section with keys of the user's choice is one setting."""
    for name, field in model.model_fields.items():
        kinds = [field.annotation, *get_args(field.annotation)]
        sections = [kind for kind in kinds if isclass(kind) and issubclass(kind, BaseModel)]
        if sections:
            yield from settings_in(sections[0], f"{prefix}{name}.")
        else:
            yield prefix + (field.alias or name)


def keys_in(toml):
    """The full name of each key that is given, even if it is commented out."""
    keys = set()
    section = ""
    for line in toml.splitlines():
        line = line.removeprefix("# ")
        if heading := re.match(r"\[\[?([\w.]+)\]", line):
            section = f"{heading[1]}."
            keys.add(heading[1])
        elif assigned := re.match(r"(\w+)\S* = (\{.*\})?", line):
            keys.add(section + assigned[1])
            for inner in re.findall(r"(\w+) =", assigned[2] or ""):
                keys.add(f"{section}{assigned[1]}.{inner}")
    return keys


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
