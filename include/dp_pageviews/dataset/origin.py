"""What a day's JSON says about a file that another publisher made."""

from typing import Annotated, Literal

from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value


class Credit(Value):
    publisher: str
    url: Annotated[str | None, OMITTED_IF_EMPTY] = None
    licence: str
    licence_url: Annotated[str | None, OMITTED_IF_EMPTY] = None


WIKIMEDIA_URL = "https://analytics.wikimedia.org/published/datasets"
WIKIMEDIA = Credit(
    publisher="Wikimedia Foundation",
    url=f"{WIKIMEDIA_URL}/",
    licence="CC0-1.0",
    licence_url="https://creativecommons.org/publicdomain/zero/1.0/",
)


def is_wikimedias(address: str) -> bool:
    """Whether a file's address lies below Wikimedia's own."""
    return address.startswith(f"{WIKIMEDIA_URL}/")


class Origin(Value):
    credit: Credit
    statement: str = (
        "Another publisher made this file. The guarantee is that publisher's statement, "
        "which we have not checked."
    )
    repair: Annotated[Mechanism | None, OMITTED_IF_EMPTY] = None
    """The mechanism of countries whose counts fit the historical threshold, unlike the others'."""
    unfit_countries: Annotated[tuple[str, ...], OMITTED_IF_EMPTY] = ()
    """Their smallest counts fit no threshold that we know, so their noise is not known."""
    lacks_some_ids: bool = False
    has_repeated_rows: bool = False
    # Version 3 of the JSON ends here.
    may_be_a_part: Annotated[Literal[True] | None, OMITTED_IF_EMPTY] = None
    """It has so few countries or projects that someone may have filtered it."""
    described_by: Annotated[Literal["json", "parameters"] | None, OMITTED_IF_EMPTY] = None
    replacement_id: Annotated[str | None, OMITTED_IF_EMPTY] = None
    """This is set if it took the place of an empty file. The day's journal has it too."""
    empty_draws: Annotated[int | None, OMITTED_IF_EMPTY] = None
    """So many of the first costs belong to that empty file."""
    came_empty: Annotated[Literal[True] | None, OMITTED_IF_EMPTY] = None

    @property
    def is_surely_a_draw(self) -> bool:
        """An empty file may be a failed download, unless it came with its publisher's JSON."""
        if self.described_by is None:  # It was not recorded. Wikimedia has no JSON.
            return self.credit != WIKIMEDIA
        return self.described_by == "json"
