"""Devices, what they read, and Algorithm 1 on whole arrays."""

from dataclasses import dataclass

import numpy as np

from dp_pageviews.simulation.world import Array, World

_VISIT_LENGTH_INDEX = 1.82  # Pareto. With the repeats, it flags about 85% of views.
_LONGEST_VISIT = 2000
_NEWS_SHARE = 0.02
_PAGES_PER_NEWS_PAGE = 500


@dataclass(frozen=True)
class Browsing:
    """Views in the order of their device, and within a device in the order of time."""

    device: Array
    page: Array
    country: Array


def news_of(world: World, rng: np.random.Generator) -> Array:
    """The pages that are in the news on one day."""
    return rng.integers(2 * world.head, size=1 + world.head // _PAGES_PER_NEWS_PAGE)


def browse(world: World, news: Array, rng: np.random.Generator, views: int) -> Browsing:
    """Each device makes one visit a day, to one project, from one country."""
    page = world.draw_pages(rng, views)
    topical = np.flatnonzero(rng.random(views, np.float32) < _NEWS_SHARE)
    page[topical] = news[(rng.random(len(topical)) ** 2 * len(news)).astype(int)]
    country = world.draw_countries(rng, page)

    audience = world.project[page].astype(np.uint16) << 8 | country
    order = np.argsort(audience, kind="stable")
    page = page[order]
    country = country[order]
    starts = _run_starts(audience[order])
    ends = (
        np.minimum(rng.pareto(_VISIT_LENGTH_INDEX, views) + 1, _LONGEST_VISIT).astype(int).cumsum()
    )
    starts[ends[ends < views]] = True

    repeats = rng.random(views, np.float32) < world.reload_share[np.roll(page, 1)]
    repeats &= ~starts
    return Browsing(starts.cumsum(), page[_last_where(~repeats)], country)


def first_distinct_pages(device: Array, page: Array, k: int) -> Array:
    """Algorithm 1: true for a view of a page that is new to its device, up to k of them."""
    key = device.astype(np.int64) << 32 | page
    order = np.argsort(key, kind="stable")
    is_new = np.empty(len(key), bool)
    is_new[order] = _run_starts(key[order])
    seen = is_new.cumsum()
    return np.asarray(is_new & (seen - seen[_last_where(_run_starts(device))] < k))


def _run_starts(values: Array) -> Array:
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def _last_where(mask: Array) -> Array:
    """Returns, for each position, the latest one up to it at which `mask` holds."""
    return np.maximum.accumulate(np.where(mask, np.arange(len(mask)), 0))
