"""The country list. An operator's table and settings can only add to the built-in protection."""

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
    """Each country has the strictest class that any list gives it.

    A country that the operator's table lacks is left out, and so it is not published.
    """
    built_in = risks_on(day)
    countries = []
    for listed in _listed_countries(settings, day):
        risk = max(listed.risk, built_in.get(listed.code, Risk.LOWER))
        if listed.code in settings.publishing.protected_countries:
            risk = Risk.NOT_PUBLISHED
        countries.append(Country(listed.code, listed.name, risk))
    if not any(country.risk == Risk.LOWER for country in countries):
        raise UsageError(
            "The lists leave no country that may be published. Check paths.countries and "
            "publishing.protected_countries."
        )
    return countries


def still_allowed(settings: Settings, day: date, mechanism: Mechanism) -> set[str]:
    """The mechanism's countries, less any that the list has put in a stricter class since."""
    risk = {country.code: country.risk for country in load_countries(settings, day)}
    return {
        code
        for tier in mechanism.tiers
        for code in tier.countries
        if risk.get(code, Risk.NOT_PUBLISHED) <= Risk[tier.name.upper()]
    }


def _listed_countries(settings: Settings, day: date) -> list[Country]:
    path = settings.paths.countries
    if path is None:
        return countries_on(day)
    try:
        return _read(path)
    except InputError as error:
        raise UsageError(f"paths.countries: {error}") from None


def _read(path: Location) -> list[Country]:
    """Reads Wikimedia's countries.tsv, in either of its forms."""
    countries: dict[str, Country] = {}
    with open_table(path, _COLUMNS, required=("code", "name")) as table:
        if not {"class", "protected"} & set(table.columns):
            raise InputError(f"{path} has neither data_risk_classification nor is_protected.")
        for place, fields in table.rows:
            row = dict(zip(table.columns, fields, strict=True))
            code = row["code"].upper()
            name = " ".join(row["name"].split())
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
    return list(countries.values())


def _risk(row: dict[str, str]) -> Risk | None:
    """Returns the stricter of what the two columns say, or None if that cannot be told."""
    if "class" in row:
        risk = _CLASSES.get(" ".join(row["class"].lower().split()))
        # In Wikimedia's table the risk tiers are is_protected too, and Hong Kong is not.
        if risk != Risk.LOWER or "protected" not in row:
            return risk
    is_protected = parse_flag(row["protected"])
    if is_protected is None:
        return None
    return Risk.NOT_PUBLISHED if is_protected else Risk.LOWER
