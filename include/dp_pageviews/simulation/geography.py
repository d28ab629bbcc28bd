"""Where each project's readers are.

Rounded from the Wikimedia Foundation's monthly views by country, 2022-01 to 2023-02 (CC0). That
source lacks the Persian, Turkish, Indonesian and Vietnamese Wikipedias and the last three
projects, whose figures are estimates.
"""

import numpy as np
from numpy.typing import NDArray

from dp_pageviews.policy.countries import country_names

# Each project's share of all views, and the shares of its main countries, in percent.
_PROJECTS = {
    "en.wikipedia": (48, "US 40 GB 11 IN 10 CA 4.8 AU 3.1 DE 2 PH 1.8"),
    "ja.wikipedia": (6.6, "JP 96 US 1.3"),
    "ru.wikipedia": (6, "RU 64 UA 11 KZ 4.4 BY 3.7 DE 1.9 US 1.5 UZ 1.1 PL 1"),
    "es.wikipedia": (
        5.6,
        "ES 25 MX 18 AR 12 CO 9 CL 6.3 PE 5.2 US 4.3 VE 3.5 EC 2.6 DO 1.6 BO 1.4",
    ),
    "de.wikipedia": (5.5, "DE 79 AT 8.4 CH 5.4 US 1.2"),
    "fr.wikipedia": (4.9, "FR 61 US 8.8 GB 4.7 BE 4.2 CA 4 CH 2.3 MA 1.8 DZ 1.5"),
    "it.wikipedia": (3.2, "IT 92 US 1.1 CH 1"),
    "zh.wikipedia": (2.8, "TW 46 HK 22 US 10 MY 3.5 SG 3.3 JP 2.8 CA 2 GB 1.7"),
    "pt.wikipedia": (1.7, "BR 80 PT 11 US 2.6 AO 1.1"),
    "pl.wikipedia": (1.5, "PL 90 DE 2 GB 1.4 US 1.1"),
    "ar.wikipedia": (1.4, "SA 22 EG 17 IQ 7.8 DZ 7.8 MA 6.6 JO 3.7 US 2.9 KW 2.5 AE 2.4 TN 2.3"),
    "fa.wikipedia": (1.3, "IR 85 US 3 DE 3 AF 2"),
    "tr.wikipedia": (1, "TR 90 DE 3 AZ 2"),
    "id.wikipedia": (1, "ID 95 US 1"),
    "nl.wikipedia": (0.8, "NL 68 BE 23 US 1.8 DE 1.2"),
    "uk.wikipedia": (0.6, "UA 81 PL 4 DE 2.3 US 1.9"),
    "vi.wikipedia": (0.5, "VN 90 US 4"),
    "sv.wikipedia": (0.5, "SE 89 FI 2 US 1.7"),
    "cs.wikipedia": (0.5, "CZ 88 SK 4.7 US 1.3"),
    "he.wikipedia": (0.4, "IL 92 US 2.6"),
    "ko.wikipedia": (0.4, "KR 89 US 3.9"),
    "hi.wikipedia": (0.4, "IN 95 US 2.8"),
    "fi.wikipedia": (0.4, "FI 93 US 1.5"),
    "hu.wikipedia": (0.4, "HU 83 RO 4.1 SK 1.9 DE 1.8"),
    "ro.wikipedia": (0.3, "RO 77 MD 7.9 DE 2.3 US 2.2"),
    "el.wikipedia": (0.3, "GR 86 CY 3.6 DE 1.8 US 1.8"),
    "en.wiktionary": (1, "US 35 GB 9 IN 5 CA 4 DE 4"),
    "commons.wikimedia": (1, "US 20 DE 10 FR 5 GB 5 JP 4"),
    "wikidata": (0.3, "US 20 DE 12 FR 6"),
}
# The rest of a project's views go to all other countries, falling off in this order.
_BY_SIZE = (
    "US GB IN CA AU DE PH NL ID FR MY IT SG BR IE ZA SE RU PL IR PK ES NZ JP NG TR BD FI MX GR RO "
    "HK TH BE NO DK AE IL CH CZ KR VN RS HU PT AT SA HR TW EG BG AR UA KE LK NP CO CL SK SI LT GH "
    "EE PE MA GE BA IQ PR LV QA MK -- DZ KZ ET AL KW AZ TZ CY KH IS VE LB UZ BY UG CR SC NA"
)
_HALVING_RANKS = 18

PROJECTS = list(_PROJECTS)
COUNTRIES = list(dict.fromkeys([*_BY_SIZE.split(), *country_names()]))


def project_shares() -> NDArray[np.float64]:
    shares = np.array([share for share, _ in _PROJECTS.values()])
    return np.asarray(shares / shares.sum())


def country_shares() -> NDArray[np.float64]:
    """A row for each of PROJECTS and a column for each of COUNTRIES."""
    shares = np.zeros((len(PROJECTS), len(COUNTRIES)))
    for row, (_, text) in zip(shares, _PROJECTS.values(), strict=True):
        words = text.split()
        for code, percent in zip(words[::2], words[1::2], strict=True):
            row[COUNTRIES.index(code)] = float(percent) / 100
        rest = np.where(row > 0, 0, 0.5 ** (np.arange(len(COUNTRIES)) / _HALVING_RANKS))
        row += rest / rest.sum() * (1 - row.sum())
    return shares
