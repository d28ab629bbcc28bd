"""The jobs that a release is compared with, each a whole process that imports nothing of ours.

    python plain.py spark|duckdb|pipelinedp|bzip2 DAY_FOLDER OUTPUT [DUMP]

The plain ones count flagged views or add up hourly sums, and keep the cells at the threshold. They
read no dump, check nothing, add no noise and measure nothing.
"""

import os
import sys

VIEWS = """
    SELECT pageview_info['project'] AS project, page_id, geocoded_data['country_code'] AS country
    FROM {rows}
    WHERE is_pageview AND agent_type = 'user' AND page_id IS NOT NULL
        AND x_analytics_map['include_pv'] = '1'
"""
COUNTS = f"SELECT *, count(*) AS views FROM ({VIEWS}) GROUP BY ALL HAVING count(*) >= 90"
HOURLY_SUMS = """
    SELECT project, page_id, country_code, sum(view_count) AS views
    FROM {rows}
    WHERE agent_type = 'user' AND page_id IS NOT NULL
    GROUP BY ALL HAVING sum(view_count) >= 450
"""


def query_for(folder):
    return HOURLY_SUMS if "pageview_hourly" in folder else COUNTS


def spark(folder, output):
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    conf = {
        "spark.driver.memory": "6g",
        "spark.driver.extraJavaOptions": "-XX:+UseParallelGC",
        "spark.sql.shuffle.partitions": 4 * os.cpu_count(),
        "spark.ui.enabled": "false",
    }
    session = SparkSession.builder.master("local[*]").config(map=conf).getOrCreate()
    session.read.parquet(folder).createTempView("logs")
    session.sql(query_for(folder).format(rows="logs")).write.csv(output, sep="\t")
    session.stop()


def duckdb(folder, output):
    import duckdb

    duckdb.sql(query_for(folder).format(rows=f"'{folder}/*/*.parquet'")).write_csv(output, sep="\t")


def bzip2(folder, output, dump):
    """The least that reading the dump can cost."""
    import bz2

    with bz2.open(dump) as text:
        while text.read(1 << 20):
            pass


def pipelinedp(folder, output, dump):
    """Its local backend, with each flagged view as a device of its own in up to 10 cells."""
    import bz2
    from collections import Counter

    import duckdb
    import pipeline_dp as dp

    totals = Counter()
    with bz2.open(dump, "rt") as lines:
        for project, _, page_id, _, views, _ in (line.split(" ") for line in lines):
            if page_id != "null":
                totals[project, int(page_id)] += int(views)
    countries = os.environ["COUNTRIES"].split()
    cells = [(*page, code) for page, n in totals.items() if n >= 150 for code in countries]
    views = enumerate(duckdb.sql(VIEWS.format(rows=f"'{folder}/*/*.parquet'")).fetchall())
    accountant = dp.NaiveBudgetAccountant(total_epsilon=0.8, total_delta=1e-7)
    counts = dp.DPEngine(accountant, dp.LocalBackend()).aggregate(
        list(views),
        dp.AggregateParams(
            metrics=[dp.Metrics.COUNT],
            noise_kind=dp.NoiseKind.GAUSSIAN,
            max_partitions_contributed=10,
            max_contributions_per_partition=1,
            contribution_bounds_already_enforced=True,
        ),
        dp.DataExtractors(partition_extractor=lambda row: row[1], value_extractor=lambda row: 0),
        public_partitions=cells,
    )
    accountant.compute_budgets()
    with open(output, "w") as file:  # noqa: PTH123
        file.writelines(f"{cell}\t{n.count}\n" for cell, n in counts if n.count >= 90)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
