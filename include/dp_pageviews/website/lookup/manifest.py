"""manifest.json: which files the lookup covers, in which blocks, and with what noise."""

from datetime import date

from dp_pageviews.dataset.method import Method
from dp_pageviews.policy.value import Value
from dp_pageviews.storage.stored import Stored


class Block(Value):
    """A block has up to eight days, or one roll-up.

    A folder never changes: other counts get another name.
    """

    folder: str
    count_files: int
    item_files: int
    releases: dict[str, str]
    """The name of each day or period, with the name of its method."""
    # Version 3 ends here.
    has_ranks: bool = False
    without_items: tuple[str, ...] = ()
    """The days or periods whose files name no item."""


class Manifest(Stored):
    format_version: int = 4
    first_day: date
    last_day: date
    site: str | None
    synthetic: bool
    countries: dict[str, str]
    methods: dict[str, Method]
    blocks: tuple[Block, ...]
    not_indexed: tuple[str, ...]
    """Published, but in no block yet."""
    # Version 1 ends here.
    withdrawn: tuple[str, ...] = ()
    # Version 2 ends here.
    withdrawn_countries: tuple[str, ...] = ()
