"""Yield and capability of a dmdhil store, computed by Apache Spark.

    spark-submit lot_report.py STORE --out FILE [--lot LOT] [--device PART] ...

Writes JSON with the keys and the definitions of `dmdhil report --json`. STORE is any path that
the cluster can read. The job does not check digests; `dmdhil verify` does.
"""

import argparse
import json
from pathlib import Path

from pyspark.sql import SparkSession, functions as F

MANIFEST = ".manifest.json"
FILTERS = ["lot", "device", "board_rev", "station", "suite"]
ATTEMPTS = 5

# A run counts once, from the batch with its highest revision.
LATEST = """
select * from (select *, row_number() over (partition by run_id order by revision desc, batch) as copy from {runs})
where copy = 1"""

# One unit's runs of one suite. Only a pass or a failure decides anything.
HISTORIES = """
select device, lot, serial, count_if(decides) as tests, any(station != '(saved files)') as on_station,
    min_by(verdict, (started, run_id)) filter (where decides) as first,
    max_by(verdict, (started, run_id)) filter (where decides) as last,
    count_if(verdict = 'not_measured') > 0 as unjudged,
    max_by(run_id, (decides, started, run_id)) filter (where decides or verdict = 'not_measured') as final_run
from (select *, verdict in ('pass', 'fail') as decides from runs)
group by device, lot, serial, suite"""

# Where some units were tested on a station, those that only had saved files judged are left out.
YIELD = """
select count(*) as units, coalesce(sum(retests), 0) as retests,
    try_divide(count_if(counts and passable and not failed_first), count_if(counts and (passable or failed_first)))
        as first_pass_yield,
    try_divide(count_if(counts and passable and not failed_last), count_if(counts and (passable or failed_last)))
        as final_yield
from (
    select sum(greatest(tests - 1, 0)) as retests, every(tests > 0 or unjudged) and any(tests > 0) as passable,
        any(first <=> 'fail') as failed_first, any(last <=> 'fail') as failed_last,
        any(on_station) or not any(any(on_station)) over () as counts
    from histories group by device, lot, serial)"""

CAPABILITY = """
with finals as (select batch, run, started, run_id from runs where run_id in (select final_run from histories)),
ordered as (
    select m.*, (f.started, f.run_id) as place,
        abs(value - lag(value) over (partition by test order by f.started, f.run_id)) as moving_range
    from measurements m join finals f on m.batch = f.batch and m.run = f.run
    where deciding and value is not null and name != 'full_bench'),
spread as (
    select device, step, conditions, name, repeat, unit, count(*) as count, avg(value) as mean,
        avg(moving_range) * sqrt(pi()) / 2 as sigma_within, stddev(value) as sigma_overall,
        max_by(min, place) as min, max_by(max, place) as max,
        count(distinct struct(min, max)) > 1 as limits_changed, unit = 'count' and every(value % 1 = 0) as counted
    from ordered group by all),
room as (
    select *, if(limits_changed or counted, null, max - min) as width,
        if(limits_changed or counted, null, least(mean - min, max - mean)) as nearest
    from spread)
select * except (width, nearest, counted),
    try_divide(width, 6 * sigma_within) as cp, try_divide(nearest, 3 * sigma_within) as cpk,
    try_divide(width, 6 * sigma_overall) as pp, try_divide(nearest, 3 * sigma_overall) as ppk
from room order by ppk nulls last"""


def batches(spark, store):
    """The batches that count, listed until no compaction comes between two listings."""

    def listing():
        reader = spark.read.format("binaryFile").options(pathGlobFilter="*" + MANIFEST, recursiveFileLookup=True)
        paths = reader.load(store + "/tables/v1").select("path").collect()
        return sorted(row.path.removesuffix(MANIFEST) for row in paths)

    stems = listing()
    for _ in range(20):
        if stems == (stems := listing()):
            break
    return stems


def table(spark, stems, name):
    frame = spark.read.parquet(*(f"{stem}.{name}.parquet" for stem in stems))
    return frame.withColumn("batch", F.substring_index("_metadata.file_name", ".", 1))


def chosen(runs, options):
    for column in FILTERS:
        if values := getattr(options, column):
            runs = runs.where(F.col(column).isin(values))
    if options.since:
        runs = runs.where(F.to_date("started") >= options.since)
    if options.until:
        runs = runs.where(F.to_date("started") <= options.until)
    # Simulated and real runs never share a statistic.
    simulated = options.simulated or runs.where("not simulated").isEmpty()
    return runs.where(F.col("simulated") == simulated)


def report(spark, stems, options):
    runs = chosen(spark.sql(LATEST, runs=table(spark, stems, "runs")), options).cache()
    runs.createOrReplaceTempView("runs")
    table(spark, stems, "measurements").createOrReplaceTempView("measurements")
    spark.sql(HISTORIES).cache().createOrReplaceTempView("histories")
    counts = runs.selectExpr(
        "count(*) as runs",
        "count_if(verdict = 'pass') as passed_runs",
        "count_if(verdict = 'fail') as failed_runs",
        "count_if(simulated) > 0 as simulated",
    )
    measurements = [row.asDict() for row in spark.sql(CAPABILITY).collect()]
    return counts.first().asDict() | spark.sql(YIELD).first().asDict() | {"measurements": measurements}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="on the driver's own disk")
    for column in FILTERS:
        parser.add_argument("--" + column.replace("_", "-"), action="append")
    parser.add_argument("--since", metavar="DAY", help="such as 2026-03-01, in UTC")
    parser.add_argument("--until", metavar="DAY", help="the last day that counts")
    parser.add_argument("--simulated", action="store_true", help="the simulated runs, even if there are real ones")
    options = parser.parse_args()

    spark = SparkSession.builder.appName("dmdhil lot report").config("spark.sql.session.timeZone", "UTC").getOrCreate()
    for attempt in range(1, ATTEMPTS + 1):
        stems = batches(spark, options.store)
        if not stems:
            parser.error(f"{options.store} holds no runs")
        try:
            options.out.write_text(json.dumps(report(spark, stems, options), indent=2))
            return
        except Exception:
            # Only a compaction that took files from under the job is a reason to start again.
            if attempt == ATTEMPTS or set(stems) <= set(batches(spark, options.store)):
                raise


if __name__ == "__main__":
    main()
