"""A reader who saves every version of every public file, and works out what each day has cost.

The observer trusts no ledger, claim or id. It watches the sampler itself, and asks which of the
sampler's uses are needed to explain the saved files.
"""

import gzip
import html
import io
import json
import math
import re
from collections import Counter, defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from itertools import product
from pathlib import Path

import pyarrow.parquet as pq
from scipy.stats import norm

from dp_pageviews.aggregate import job
from dp_pageviews.policy.eras import days_between
from dp_pageviews.policy.mechanism import EVERYWHERE
from dp_pageviews.policy.page_paths import page_id_of
from dp_pageviews.policy.totals import TABLES
from dp_pageviews.privacy import blocks, fast_engine
from dp_pageviews.privacy.sampler import TwoSidedGeometric
from dp_pageviews.publishing import day_files
from dp_pageviews.storage.folders import FolderStore
from tests.support import noise
from tools.synthetic_site import PATHS

DAILY = "country_project_page"
_TABLES_OF_NAMES = ("referrer", "device", "depth")
_MARK = re.compile(r"use-(\d+)")
_PATH_OF = {page_id_of(path): path for path in PATHS}


@dataclass(eq=False)
class Use:
    """The noise of one run of the job."""

    day: date
    rho: float = 0
    epsilon_per_view: float = 0
    """Of geometric noise."""
    counts_changed: Counter = field(default_factory=Counter)
    """By one reader, in each table."""
    noisy: dict = field(default_factory=dict)
    """By page id and country."""

    @property
    def pages(self):
        return max(self.counts_changed.values(), default=0)


class Observer:
    def __init__(self, area, visitors, patch):
        """A day's `visitors` all add the same to a count. Any remainder is one reader's reloads.

        It sees the sampler only if Spark's tasks run in this process.
        """
        self.area, self.visitors = area, visitors
        self.uses, self.saved, self.false_statements = [], {}, []
        self.checked_sources = set()
        self.marks_of_imports = {}
        self.days_without_claims = set()
        self.withdrawn_uses, self.withdrawn_pages = set(), set()
        self.withdrawn_countries = set()
        """What operators have been told is withdrawn."""
        self._patch = patch
        self._watch_sampler(patch)
        self._watch_area(patch)

    def mark_next_json(self, mark):
        """An empty file says nothing about its noise, so its JSON names the use."""
        self._patch.setattr(day_files, "__version__", mark)

    @contextmanager
    def misled(self):
        """The product is told less than is true here, and cannot know better."""
        before = len(self.false_statements)
        yield
        assert self.false_statements[before:]
        del self.false_statements[before:]

    def _watch_sampler(self, patch):
        aggregate_day = job.aggregate_day
        distributions = []

        def new_use(settings, plan, *arguments):
            self.mark_next_json(f"use-{len(self.uses)}")
            self.uses.append(Use(plan.day))
            return aggregate_day(settings, plan, *arguments)

        def sample(distribution, size):
            distributions.append(distribution)
            return noise.sample(distribution, size)

        def noisy_blocks(tiers, pages, counts):
            for block in blocks.noisy_blocks(tiers, pages, counts):
                if block.pages["project"][0].as_py() != "test":  # Test cells hold nobody's views.
                    self._note(block, counts, distributions[-1])
                yield block

        patch.setattr(job, "aggregate_day", new_use)
        patch.setattr(blocks, "sample", sample)
        patch.setattr(fast_engine, "noisy_blocks", noisy_blocks)

    def _note(self, block, counts, distribution):
        use = self.uses[-1]
        table = block.pages["project"][0].as_py()
        pages = [_page_in(table, page) for page in block.pages["page_id"].to_pylist()]
        cells = list(product(pages, block.countries))
        use.noisy.update(zip(cells, block.counts.ravel().tolist(), strict=True))
        if isinstance(distribution, TwoSidedGeometric):
            use.epsilon_per_view = 1 / float(distribution.scale)
            return
        for row in counts.to_pylist():
            if (_page_in(table, row["page_id"]), row["country"]) in cells:
                of_one_visitor = sum(divmod(row["views"], self.visitors[use.day]))
                use.counts_changed[row["project"]] += 1
                use.rho += of_one_visitor**2 / (2 * float(distribution.sigma_squared))

    def _watch_area(self, patch):
        def watched(method):
            def write(store, path, content):
                result = method(store, path, content)
                if Path(path).is_relative_to(self.area):
                    self._save(Path(path))
                return result

            return write

        for name in ("replace", "create"):
            patch.setattr(FolderStore, name, watched(getattr(FolderStore, name)))

    def _save(self, file):
        """Files that differ only in our mark are the same file to a reader."""
        name, content = str(file.relative_to(self.area)), file.read_bytes()
        self.saved.setdefault((name, re.sub(rb"use-\d+", b"", content)), content)
        if not name.startswith("lookup/"):
            self.check()

    def check(self):
        costs = self.true_costs()
        self._check_withdrawals()
        shown = self.shown_uses()
        for day in {use.day for use in shown}:
            for file in self.area.glob(f"{DAILY}/{day}.json"):
                self._check_units(json.loads(file.read_text()), [u for u in shown if u.day == day])
        for day, source, rho in self._statements():
            self.checked_sources.add(source)
            if rho < costs[day] - 1e-9:
                self.false_statements.append(f"{day} cost {costs[day]:.4g}. {source} says {rho:g}.")
        self._check_range_of_index(costs)

    def _check_range_of_index(self, costs):
        """It must cover the days that it names, and those that have been withdrawn."""
        for file in self.area.glob(f"{DAILY}/index.html"):
            index = html.unescape(file.read_text())
            stated = re.findall(
                r"together cost ρ=([\d.]+), which gives \(ε=([\d.]+), δ=(\S+)\)", index
            )
            unknown = "".join(re.findall(r"No JSON states the cost of .*", index))
            if not stated or unknown:
                continue
            self.checked_sources.add("The index's range")
            cost = sum(rho for day, rho in costs.items() if str(day) in index)
            rho = sum(float(each) for each, _, _ in stated)
            allowed = sum(_rho_allowed_by(float(e), float(delta)) for _, e, delta in stated)
            if min(rho, allowed) < cost - 1e-9:
                self.false_statements.append(f"All days cost {cost:.4g}. The index says {rho:g}.")

    def _check_units(self, stated, uses):
        day = stated["day"]
        if pages := max(use.pages for use in uses):
            protects = stated["protects"]
            if int(re.search(r"(\d+) pages", protects)[1]) < pages:
                self.false_statements.append(f"{day} counted {pages} pages: {protects}")
        if per_view := sum(use.epsilon_per_view for use in uses):
            (guarantee,) = [g for g in stated["guarantees"] if g["noise"] == "two_sided_geometric"]
            cost = per_view * int(re.search(r"(\d+) views", guarantee["protects"])[1])
            for epsilon in (guarantee["epsilon"], stated["total_budget"]["epsilon"]):
                if epsilon < cost - 1e-9:
                    self.false_statements.append(f"{day} cost ε={cost:g}. It says {epsilon:g}.")

    def _check_withdrawals(self):
        if not (self.withdrawn_uses or self.withdrawn_pages or self.withdrawn_countries):
            return
        for file in [*self.area.rglob("*.*")]:
            name, content = str(file.relative_to(self.area)), file.read_bytes()
            if self._names_what_is_withdrawn(_text_of(name, content)):
                self.false_statements.append(f"{name} names counts that were withdrawn.")
            counts = _counts_in(name, content)
            if not counts:
                continue
            has_page = any(cell[0] in self.withdrawn_pages for cell in counts)
            explanations = self._explanations(name, content)
            if has_page or all(uses & self.withdrawn_uses for uses in explanations):
                self.false_statements.append(f"{name} shows counts that were withdrawn.")

    def _names_what_is_withdrawn(self, text):
        """A page anywhere, and a country beside a count. Lists of countries are public."""
        rows = [rf"\b{code}\t|'{code}'|\"{code}\": \d" for code in self.withdrawn_countries]
        pages = [rf"{re.escape(_PATH_OF[page])}(?![\w/-])" for page in self.withdrawn_pages]
        return any(re.search(pattern, text) for pattern in (*rows, *pages))

    def shown_uses(self):
        """The cheapest that explain all saved files. Files with one explanation come first."""
        shown = set()
        found = (self._explanations(name, content) for (name, _), content in [*self.saved.items()])
        for explanations in sorted(filter(None, found), key=len):
            shown |= min(explanations, key=lambda uses: sum(use.rho for use in uses - shown))
        return shown

    def true_costs(self):
        costs = defaultdict(float)
        for use in self.shown_uses():
            costs[use.day] += use.rho
        return costs

    def _explanations(self, name, content):
        """The sets of uses that could have made this file. None if it shows no noise."""
        if re.fullmatch(rf"{DAILY}/[\d-]+\.json", name):
            return [{self.uses[int(_MARK.search(content.decode())[1])]}]
        counts = _counts_in(name, content)
        if counts is None:
            return None
        if day := re.search(r"\d{4}-\d\d-\d\d", Path(name).name):
            candidates = [{use} for use in self.uses if str(use.day) == day[0]]
        else:
            by_day = ([None, *(use for use in self.uses if use.day == d)] for d in self.visitors)
            candidates = [set(uses) - {None} for uses in product(*by_day)]
        explanations = [
            uses
            for uses in candidates
            if all(
                sum(use.noisy.get(cell, math.nan) for use in uses) == n
                for cell, n in counts.items()
            )
        ]
        if not explanations:
            self.false_statements.append(f"{name} has counts that no use of the sampler gave.")
        return explanations

    def _statements(self):
        """Each guarantee that the area gives now, as its ρ."""
        folder = self.area / DAILY
        for file in folder.glob("20*.json"):
            day, stated = date.fromisoformat(file.stem), json.loads(file.read_text())
            yield day, "total_budget", stated["total_budget"]["rho"]
            for guarantee in stated["guarantees"]:
                yield day, "guarantees", guarantee["budget"]["rho"]
                yield day, "ε", _rho_allowed_by(guarantee["epsilon"], guarantee["delta"])
        for file in self.area.glob("totals/20*.json"):
            day, stated = date.fromisoformat(file.stem), json.loads(file.read_text())
            yield day, "The totals' budget", stated["total_budget"]["rho"]
            for guarantee in stated["guarantees"]:
                yield day, "The totals' guarantees", guarantee["budget"]["rho"]
                yield (
                    day,
                    "The totals' ε",
                    _rho_allowed_by(guarantee["epsilon"], guarantee["delta"]),
                )
        for claims in folder.glob("claims/*"):
            for last in sorted(claims.glob("*.json"), key=lambda file: int(file.stem))[-1:]:
                costs = json.loads(last.read_text())["costs"]
                k = max(cost["contribution_bound"] for cost in costs)
                total = sum(cost["budget"] * k / cost["contribution_bound"] for cost in costs)
                yield date.fromisoformat(claims.name), "The last claim", total
        for package in folder.glob("datapackage.json"):
            for file in json.loads(package.read_text())["resources"]:
                for rho in re.findall(r"ρ=([\d.]+)", file["description"])[-1:]:
                    yield date.fromisoformat(file["name"]), "The data package", float(rho)
                for cost in file["day_costs"]:
                    yield date.fromisoformat(file["name"]), "day_costs", cost["budget"]["rho"]
        for page in (folder / "lookup.html", self.area / "index.html"):
            for day, rho in _costs_for_scripts(page.read_text() if page.exists() else ""):
                yield day, "The scripts' costs", rho
        for index in folder.glob("index.html"):
            for line in html.unescape(index.read_text()).splitlines():
                day, rhos = re.search(r"\d{4}-\d\d-\d\d", line), re.findall(r"ρ=([\d.]+)", line)
                if day and rhos:
                    yield date.fromisoformat(day[0]), "The index", float(rhos[-1])


@cache
def _costs_for_scripts(page):
    """Each day's ρ, from which the lookup and the dashboard work out the cost of a range."""
    found = []
    for text in re.findall(r'id="configuration">(.*?)</script>', page):
        for run in json.loads(text)["costs"]:
            days = days_between(date.fromisoformat(run["first"]), date.fromisoformat(run["last"]))
            found += [(day, run["cost"]["rho"]) for day in days if run["cost"]]
    return found


@cache
def _text_of(name, content):
    if name.endswith(".parquet"):
        return str(pq.read_table(io.BytesIO(content)).to_pylist())
    return (gzip.decompress(content) if name.endswith(".gz") else content).decode()


@cache
def _counts_in(name, content):
    """By page id and country. None for a file that has no counts of its own."""
    if name.endswith(".parquet"):
        rows = pq.read_table(io.BytesIO(content)).to_pylist()
        return {(row["page_id"], row["country_code"]): row["count"] for row in rows}
    if "/top/" in name:  # The lookup has every row of so small a file here.
        rows = [line.split("\t") for line in gzip.decompress(content).decode().splitlines()]
        return {(int(row[2]), row[0]): int(row[5]) for row in rows}
    if name.startswith("totals/") and name.endswith(".tsv"):
        rows = [line.split("\t") for line in content.decode().splitlines()]
        return {_cell_of_total(table, key): int(count) for table, key, count in rows}
    if name.startswith(DAILY) and name.endswith(".tsv"):
        rows = [line.split("\t") for line in content.decode().splitlines()]
        return {(int(row[3]), row[1]): int(row[6]) for row in rows}
    return None


def _page_in(table, page_id):
    """In a table of names, a name's position stands for a page."""
    return (table, page_id) if table in _TABLES_OF_NAMES else page_id


def _cell_of_total(table, key):
    if table in _TABLES_OF_NAMES:
        return (table, TABLES[table].keys.index(key)), EVERYWHERE
    return (page_id_of(key), EVERYWHERE) if table == "page" else (0, key or EVERYWHERE)


@cache
def _rho_allowed_by(epsilon, delta):
    """The largest ρ at which continuous Gaussian noise gives (ε, δ). Ours differs very little."""
    low, high = 0, 10
    for _ in range(40):
        mu = math.sqrt(low + high)
        tails = norm.cdf([mu / 2 - epsilon / mu, -mu / 2 - epsilon / mu])
        if tails[0] - math.exp(epsilon) * tails[1] <= delta:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    return 1.001 * low
