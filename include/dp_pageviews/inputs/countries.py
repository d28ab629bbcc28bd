"""The country list: built in, or Wikimedia's countries.tsv in either of its forms."""

import re
from datetime import date

from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.inputs.tables.opening import open_table
from dp_pageviews.inputs.tables.values import parse_flag
from dp_pageviews.policy.countries import Country, Risk, countries_on, risks_on
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.settings import Settings
from dp_pageviews.storage.locations import Location

_CLASSES = {
    "lower risk": Risk.LOWER,
    "medium risk": Risk.MEDIUM,
    "higher risk": Risk.HIGHER,
    "not published": Risk.NOT_PUBLISHED,
}
_COLUMNS = {
    "code": ("iso_code",),
    "name": ("name",),
    "class": ("data_risk_classification",),
    "protected": ("is_protected",),
}


def load_countries(settings: Settings, day: date) -> list[Country]:
    path = settings.paths.countries
    if path is None:
        return countries_on(day)
    try:
        return _read(path)
    except InputError as error:
        raise UsageError(f"paths.countries: {error}") from None


def published_against_built_in(day: date, mechanism: Mechanism) -> list[str]:
    """The countries that get more budget than the built-in lists allow them on that day."""
    risks = risks_on(day)
    return sorted(
        code
        for tier in mechanism.tiers
        for code in tier.countries
        if risks.get(code, Risk.LOWER) > Risk[tier.name.upper()]
    )


def still_allowed(settings: Settings, day: date, mechanism: Mechanism) -> set[str]:
    """The mechanism's countries, less any that the list has put in a stricter class since."""
    risk = {country.code: country.risk for country in load_countries(settings, day)}
    return {
        code
        for tier in mechanism.tiers
        for code in tier.countries
        if risk.get(code, Risk.NOT_PUBLISHED) <= Risk[tier.name.upper()]
    }


def _read(path: Location) -> list[Country]:
    countries: dict[str, Country] = {}
    with open_table(path, _COLUMNS, required=("code", "name")) as table:
        if not {"class", "protected"} & set(table.columns):
            raise InputError(f"{path} has neither data_risk_classification nor is_protected.")
        for place, fields in table.rows:
            row = dict(zip(table.columns, fields, strict=True))
            code, name = row["code"].upper(), " ".join(row["name"].split())
            if code == "--":
                continue
            if not re.fullmatch("[A-Z]{2}", code) or code in countries:
                raise InputError(f"{path}, {place}: {code!r} is repeated or not a country code.")
            if not name or not name.isprintable():
                raise InputError(f"{path}, {place}: the name is empty or not UTF-8.")
            risk = _risk(row)
            if risk is None:
                raise InputError(f"{path}, {place}: cannot tell whether {code} is protected.")
            countries[code] = Country(code, name, risk)
    if not any(country.risk == Risk.LOWER for country in countries.values()):
        raise InputError(f"{path} lists no country that may be published.")
    return list(countries.values())


def _risk(row: dict[str, str]) -> Risk | None:
    # The class rules where both exist: Hong Kong is "Not published" yet not is_protected.
    if "class" in row:
        return _CLASSES.get(" ".join(row["class"].lower().split()))
    protected = parse_flag(row["protected"])
    if protected is None:
        return None
    return Risk.NOT_PUBLISHED if protected else Risk.LOWER
