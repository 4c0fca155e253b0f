"""`report` on a store that was filled one run at a time, against DuckDB on a compacted copy of it."""

import json
import math
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

DMDHIL = os.environ["DMDHIL"]
SQL = (Path(__file__).parent / "same.sql").read_text()
TESTS = [f"V{number}" for number in range(20)]
QUERY = """
import duckdb, json, sys
duckdb.execute("set enable_progress_bar = false")
result = duckdb.execute(sys.argv[1])
print(json.dumps(dict(zip([column[0] for column in result.description], result.fetchone()))))"""


def timed(command: list[str], folder: Path) -> tuple[float, Any]:
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, check=False)
    seconds = time.perf_counter() - start
    # A simulated unit may fail, as a real one may.
    if done.returncode > 1 or not done.stdout:
        raise RuntimeError(done.stderr.decode())
    return seconds, json.loads(done.stdout)


def median(command: list[str], folder: Path) -> tuple[float, Any]:
    rounds = [timed(command, folder) for _ in range(3)]
    return statistics.median(seconds for seconds, _ in rounds), rounds[0][1]


def fill(store: Path, runs: int) -> None:
    """Each run is a process that reads a simulated meter twenty times. A store that is begun is filled up."""
    expect = {"name": "volts", "unit": "V", "min": "3 V", "max": "3.6 V"}
    steps = [{"name": it, "use": "query", "with": {"instrument": "m", "command": it, "expect": expect}} for it in TESTS]
    (store / "runs").mkdir(parents=True, exist_ok=True)
    (store.parent / "suite.yaml").write_text(json.dumps({"suite": "volts", "steps": steps}))
    fixture = {"format": 1, "station": "a", "hardware": "sim", "instruments": {"m": {"address": "tcp:m.invalid:1"}}}
    unit = [DMDHIL, *f"run suite.yaml --device DLP3020-Q1 --fixture meter.yaml --store {store.name} --json".split()]
    for number in range(len(os.listdir(store / "runs")), runs):
        readings = random.Random(number)
        replies = {"m": {test: readings.gauss(3.3, 0.09) for test in TESTS}}
        (store.parent / "meter.yaml").write_text(json.dumps(fixture | {"simulated_replies": replies}))
        timed([*unit, "--serial", f"U{number}"], store.parent)


def main(runs: int) -> None:
    store = Path(os.environ["DMDHIL_CACHE"], f"run-by-run-{runs}", "store")
    fill(store, runs)
    print(f"{runs:,} runs left {len(list(store.glob('tables/v1/*/*/*.manifest.json')))} batches.")
    with tempfile.TemporaryDirectory() as folder:
        copy, here = Path(folder), ["--store", ".", "--json"]
        ours, report = median([DMDHIL, "report", *here, "--out", str(copy / "report")], store)
        shutil.copytree(store / "tables", copy / "tables")
        timed([DMDHIL, "compact", *here], copy)
        theirs, totals = median([sys.executable, "-c", QUERY, SQL], copy)
        if report["runs"] != runs or not all(math.isclose(totals[it], report[it]) for it in ["runs", "final_yield"]):
            raise RuntimeError(f"DuckDB found {totals}, and dmdhil {report['runs']} runs")
        print(f"report {ours:.2f} s; DuckDB on a compacted copy {theirs:.2f} s; ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50_000)
