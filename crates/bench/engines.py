"""Puts a folder's calls and keys into SQLite and into Parquet, and measures both as a catalogue.

    python3 crates/bench/engines.py target/release/callbook FOLDER

FOLDER is one that `callbook-bench catalogue --keep DIR` wrote. This needs duckdb and pyarrow. Each engine loads from
tables in its own memory, so its time has neither Python nor the reading of EDRs in it.
"""

import json
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

DAY = "start_ms >= 1772755200000 AND start_ms < 1772841600000"

Facts = dict[str, Any]
Ask = Callable[[str], int]


def timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def questions(facts: Facts) -> dict[str, tuple[str, int | None]]:
    """Each has the SQL, and the number that it must give."""

    def with_party(first: str, last: str) -> str:
        return f"calling BETWEEN '{first}' AND '{last}' OR called BETWEEN '{first}' AND '{last}'"

    called = facts["called"]
    return {
        "a key": (f"SELECT count(file) FROM keys WHERE key = '{facts['key']}'", None),
        "a number": (f"SELECT count(call) FROM calls WHERE {with_party(called, called)}", facts["calls_with_called"]),
        "a prefix": (
            f"SELECT count(call) FROM calls WHERE {with_party('081234', '0812349999')}",
            facts["calls_with_prefix"],
        ),
        "a day by outcome": (
            f"SELECT sum(n) FROM (SELECT count(*) n, sum(talk_ms) FROM calls WHERE {DAY} GROUP BY outcome)",
            facts["started_on_the_day"],
        ),
    }


def load(callbook: str, folder: Path, work: Path) -> duckdb.DuckDBPyConnection:
    subprocess.run([callbook, "export", "--calls", "--no-index", "-o", work / "rows.parquet", folder], check=True)
    db = duckdb.connect(config={"temp_directory": str(work)})
    db.execute(f"""
        CREATE TABLE calls AS SELECT call, epoch_ms(start) start_ms, epoch_ms("end") - epoch_ms(start) length_ms,
            calling, called, service, outcome, connected, ring_ms, talk_ms, cause, records
        FROM '{work}/rows.parquet'""")
    db.execute(f"""
        CREATE TABLE keys AS SELECT DISTINCT
            unnest(string_split(split_part(split_part(line, '>', 1), '<', 2), ',')) AS key,
            regexp_extract(filename, '(\\d+)\\.edr$', 1)::INTEGER AS file
        FROM read_csv('{folder}/*.edr', columns = {{'line': 'VARCHAR'}}, delim = '\x01', quote = '',
            auto_detect = false, filename = true)
        WHERE line LIKE '2%'""")
    db.execute("CREATE OR REPLACE TABLE keys AS FROM keys ORDER BY file")
    return db


def build_sqlite(db: duckdb.DuckDBPyConnection, path: Path) -> float:
    lite = sqlite3.connect(":memory:", isolation_level=None)
    for table in ["calls", "keys"]:
        rows = db.sql(f"FROM {table}").to_arrow_reader(100_000)
        names = rows.schema.names
        lite.execute(f"CREATE TABLE {table} ({', '.join(names)})")
        lite.execute("BEGIN")
        for batch in rows:
            values = zip(*batch.to_pydict().values(), strict=True)
            lite.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(names))})", values)
        lite.execute("COMMIT")
    script = f"""
        ATTACH '{path}' AS out;
        PRAGMA out.journal_mode = OFF; PRAGMA out.synchronous = OFF; PRAGMA out.cache_size = -262144;
        PRAGMA threads = 2;
        CREATE TABLE out.calls AS SELECT * FROM main.calls;
        CREATE INDEX out.by_start ON calls (start_ms);
        CREATE INDEX out.by_calling ON calls (calling);
        CREATE INDEX out.by_called ON calls (called);
        CREATE TABLE out.keys (key, file, PRIMARY KEY (key, file)) WITHOUT ROWID;
        INSERT INTO out.keys SELECT * FROM main.keys ORDER BY key, file;"""
    took = timed(lambda: lite.executescript(script))
    lite.close()
    return took


def build_parquet(db: duckdb.DuckDBPyConnection, folder: Path) -> float:
    folder.mkdir()
    options = "(COMPRESSION zstd, COMPRESSION_LEVEL 1)"
    script = f"""
        COPY calls TO '{folder}/calls.parquet' {options};
        COPY (FROM keys ORDER BY key) TO '{folder}/keys.parquet' {options};"""
    return timed(lambda: db.execute(script))


def asking(connection: duckdb.DuckDBPyConnection | sqlite3.Connection) -> Ask:
    return lambda sql: int(connection.execute(sql).fetchall()[0][0])


def report(name: str, took: float, files: list[Path], data_bytes: int, ask: Ask, facts: Facts) -> None:
    size = sum(file.stat().st_size for file in files)
    print(f"{name}: loaded in {took:.1f} s, {size / 1e6:.0f} MB, {100 * size / data_bytes:.1f}% of the data")
    for question, (sql, expected) in questions(facts).items():
        answer = ask(sql)
        assert answer > 0 and expected in (None, answer), (question, answer)
        median = statistics.median(timed(partial(ask, sql)) for _ in range(5))
        print(f"  {question}: {1000 * median:.2f} ms")


def main() -> None:
    callbook = sys.argv[1]
    folder = Path(sys.argv[2])
    facts = json.loads(folder.with_suffix(".json").read_text())
    data_bytes = sum(file.stat().st_size for file in folder.iterdir())
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        db = load(callbook, folder, work)
        for table in ["calls", "keys"]:
            print(table, asking(db)(f"SELECT count(*) FROM {table}"))

        took = build_parquet(db, work / "parquet")
        reader = duckdb.connect()
        for table in ["calls", "keys"]:
            reader.execute(f"CREATE VIEW {table} AS FROM '{work}/parquet/{table}.parquet'")
        files = list((work / "parquet").iterdir())
        title = f"Parquet, by DuckDB {duckdb.__version__}"
        report(title, took, files, data_bytes, asking(reader), facts)

        path = work / "catalogue.sqlite"
        took = build_sqlite(db, path)
        lite = sqlite3.connect(path)
        title = f"SQLite {sqlite3.sqlite_version}"
        report(title, took, [path], data_bytes, asking(lite), facts)


if __name__ == "__main__":
    main()
