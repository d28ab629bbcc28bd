"""A day's guarantee, as its files state it."""

from collections.abc import Sequence
from typing import Any

from dp_pageviews.policy.guarantee import Cost, Guarantee, protected_by, total_of


def guarantee_fields(costs: Sequence[Cost]) -> dict[str, Any]:
    """The keys of a JSON that state the guarantee of these draws."""
    from dp_pageviews.privacy.accounting import guarantees_of  # Airflow may lack NumPy.

    return {
        "protects": protected_by(costs),
        "total_budget": total_of(costs),
        "costs": tuple(costs),
        "guarantees": guarantees_of(costs),
    }


def total_in_words(draw: int, guarantees: Sequence[Guarantee]) -> str:
    totals = " and, apart, ".join(f"{each.budget} for {each.protects}" for each in guarantees)
    return f"draw {draw}, in all {totals}"
