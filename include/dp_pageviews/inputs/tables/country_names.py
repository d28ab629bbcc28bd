"""Countries by the names that people give them, present and past."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache

from dp_pageviews.policy.countries import country_names

# Beside ISO's own. A name that two countries share today, such as Korea, is left out.
_OTHER_NAMES = {
    "AE": "UAE; Emirates",
    "AG": "Antigua",
    "AX": "Aland",
    "BA": "Bosnia; Bosnia-Herzegovina",
    "BF": "Upper Volta",
    "BJ": "Dahomey",
    "BL": "St Barts",
    "BQ": "Caribbean Netherlands; Bonaire",
    "BY": "Byelorussia; Belorussia",
    "BZ": "British Honduras",
    "CC": "Cocos Islands; Keeling Islands",
    "CD": "DR Congo; DRC; Congo DR; Congo-Kinshasa; Zaire; Congo, Democratic Republic of the",
    "CG": "Congo-Brazzaville; Congo Republic",
    "CI": "Ivory Coast",
    "CN": "PRC; Mainland China",
    "CV": "Cape Verde",
    "CZ": "Czech Republic",
    "FK": "Falkland Islands; Falklands",
    "FM": "Micronesia",
    "FO": "Faeroe Islands; Faroes",
    "GB": "UK; Britain; Great Britain; England; Scotland; Wales; Northern Ireland",
    "GR": "EL",
    "HK": "Hong Kong SAR; Hong Kong SAR China",
    "HM": "Heard and McDonald Islands",
    "IE": "Republic of Ireland; Eire",
    "IR": "Persia",
    "KG": "Kirghizia; Kirghizstan",
    "KH": "Kampuchea",
    "KN": "St Kitts",
    "KP": "DPRK; Korea, North",
    "KR": "Republic of Korea; Korea, South",
    "LK": "Ceylon",
    "LY": "Libyan Arab Jamahiriya",
    "MD": "Moldavia",
    "MF": "Saint Martin; Collectivity of Saint Martin",
    "MK": "Macedonia; Republic of Macedonia; FYROM; Macedonia, the former Yugoslav Republic of",
    "MM": "Burma; Myanmar (Burma)",
    "MO": "Macau; Macao SAR; Macau SAR; Macao SAR China",
    "NL": "Holland",
    "PN": "Pitcairn Islands",
    "PS": "Palestinian Territories; Palestinian Territory",
    "SH": "Saint Helena",
    "SR": "Surinam",
    "SX": "Sint Maarten",
    "SZ": "Swaziland",
    "TF": "French Southern and Antarctic Lands",
    "TH": "Siam",
    "TL": "East Timor",
    "TR": "Turkey; Republic of Turkey",
    "TT": "Trinidad",
    "UM": "US Minor Outlying Islands; US Outlying Islands",
    "US": "America",
    "VA": "Vatican; Holy See",
    "VC": "St Vincent; St Vincent and Grenadines",
    "VI": "US Virgin Islands",
    "VU": "New Hebrides",
    "WS": "Western Samoa",
    "ZW": "Rhodesia",
}


def code_of(name: str) -> str | None:
    return _codes().get(_plain(name))


@cache
def _codes() -> Mapping[str, str]:
    import pycountry

    fields = ("alpha_3", "numeric", "name", "official_name", "common_name")
    iso = [(getattr(c, field, ""), c.alpha_2) for c in pycountry.countries for field in fields]
    ours = [(name, code) for code, our_name in country_names().items() for name in (code, our_name)]
    others = [(name, code) for code, names in _OTHER_NAMES.items() for name in names.split("; ")]
    return {_plain(name): code for name, code in (*iso, *ours, *others) if name}


def _plain(name: str) -> str:
    """Whatever its case, accents, punctuation and articles."""
    words = re.findall(
        r"[^\W_]+|&", unicodedata.normalize("NFKD", name.casefold()).translate(_ACCENTS)
    )
    spelled = ({"&": "and", "st": "saint"}.get(word, word) for word in words if word != "the")
    return "".join(spelled if len(words) > 1 else words)


_ACCENTS = dict.fromkeys(range(0x300, 0x370))
