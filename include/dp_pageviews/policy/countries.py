"""Countries by ISO code, and how risky it is to publish each."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from enum import IntEnum
from functools import cache


class Risk(IntEnum):
    LOWER = 0
    MEDIUM = 1
    HIGHER = 2
    NOT_PUBLISHED = 3


@dataclass(frozen=True)
class Country:
    code: str
    name: str
    risk: Risk


def _protection_list(not_published: str, higher: str = "", medium: str = "") -> dict[str, Risk]:
    classes = {Risk.NOT_PUBLISHED: not_published, Risk.HIGHER: higher, Risk.MEDIUM: medium}
    return {code: risk for risk, codes in classes.items() for code in codes.split()}


RISK_TIERS_FROM = date(2024, 2, 15)
_FEBRUARY_2024 = _protection_list(
    "CN CU IR KP MM MO SY VN",
    higher="BH BY EG ER RU SA TM TR",
    medium="AE AF AZ BD DJ ET HN IQ KW KZ LA NI OM PK PS SD TJ UZ VE YE",
)

# The Wikimedia Foundation's protection lists, by the day each came into force.
PROTECTION_LISTS: Mapping[date, Mapping[str, Risk]] = {
    date.min: _protection_list(
        "AE AF AZ BD BH BY CN CU DJ EG ER ET HN IQ IR KP KW KZ LA MM NI OM PK RU RW SA SD SY TH "
        "TM TR UZ VE VN YE"
    ),
    RISK_TIERS_FROM: _FEBRUARY_2024,
    date(2024, 5, 19): _FEBRUARY_2024 | _protection_list("HK"),
    date(2026, 1, 26): _protection_list(
        "AF BY CN CU ER HK IR KP MM MO RU SA SY TM VE VN",
        higher="AE AZ BH DJ EG NI PK PS SD TJ TR UZ YE",
        medium="BD BT ET HN IQ KH KZ LA RW",
    ),
}

# Kosovo has no ISO code of its own; the others have everyday names that ISO does not list.
_NAMES = {
    "BN": "Brunei",
    "CD": "Democratic Republic of the Congo",
    "CG": "Republic of the Congo",
    "FM": "Federated States of Micronesia",
    "PS": "Palestine",
    "RU": "Russia",
    "VA": "Vatican City",
    "VG": "British Virgin Islands",
    "VI": "United States Virgin Islands",
    "XK": "Kosovo",
}


@cache
def country_names() -> Mapping[str, str]:
    import pycountry  # It is slow to import, and parsing a DAG needs no names.

    names = {c.alpha_2: getattr(c, "common_name", c.name) for c in pycountry.countries}
    return dict(sorted((names | _NAMES).items()))


def list_in_force(day: date) -> Mapping[str, Risk]:
    return PROTECTION_LISTS[max(start for start in PROTECTION_LISTS if start <= day)]


def risks_on(day: date) -> dict[str, Risk]:
    """Each protected country, at the stricter of its class on `day` and on the newest list."""
    that_day = list_in_force(day)
    newest = PROTECTION_LISTS[max(PROTECTION_LISTS)]
    return {
        code: max(that_day.get(code, Risk.LOWER), newest.get(code, Risk.LOWER))
        for code in {*that_day, *newest}
    }


def countries_on(day: date) -> list[Country]:
    risks = risks_on(day)
    return [
        Country(code, name, risks.get(code, Risk.LOWER)) for code, name in country_names().items()
    ]
