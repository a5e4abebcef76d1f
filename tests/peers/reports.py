"""Compares every figure of many reports with what DuckDB computes from `export --calls`."""

import datetime
import json
import random
import subprocess

import duckdb
import openpyxl

FIGURES = "calls connected answered abandoned released failed unknown asr acd_ms talk_ms peak".split()
# London's clocks go forward on the first of these days, and back on the second.
DAYS = [datetime.datetime(2026, 3, 29, tzinfo=datetime.UTC), datetime.datetime(2026, 10, 25, tzinfo=datetime.UTC)]
COURSES = [
    ["TERMINATION", "ANSWER", "TEARDOWN"],
    ["TERMINATION", "ANSWER", "TEARDOWN"],
    ["TERMINATION", "ANSWER"],
    ["TERMINATION", "ANSWER", "SHUTDOWN|EXCEPTION=Lost"],
    ["TERMINATION", "ABANDON"],
    ["RELEASE|CAUSE=17"],
    ["RELEASE|CAUSE=31"],
    ["SETUP-ERR|REASON=Timeout"],
    [],
]
GROUPS = {
    "outcome": "outcome",
    "service": "service",
    "cause": "cause",
    "calling": "calling",
    "called": "called",
    "called:4": "left(called, 4)",
    "connected": "connected::varchar",
    "MENU": "menu",
    "MENU:1": "left(menu, 1)",
}
# Each is a bucket's start in milliseconds. `wall` is the call's start on the clocks of the zone.
BUCKETS = {
    "15m": "start_ms - wall % 900000",
    "1h": "start_ms - wall % 3600000",
    "1d": "epoch_ms(date_trunc('day', start))",
    "1w": "epoch_ms(date_trunc('week', start))",
    "1mo": "epoch_ms(date_trunc('month', start))",
}


def callbook(*args):
    run = subprocess.run(["callbook", *args, "in.edr"], text=True, capture_output=True, check=False)
    assert run.returncode == 0, run.stderr
    return run.stdout


def events_of_a_call(rng):
    calling = f"021{rng.randrange(40):04}"
    called = rng.choice(["0800", "0508", "0955"]) + str(rng.randrange(5))
    kind = rng.random()
    if kind < 0.1:
        return [f"SMS-IDP|CGPN={calling}|DSN={called}", rng.choice(["SMS-END", "SMS-RELEASE"])]
    if kind < 0.12:
        return ["OUR-OWN|MENU=main"]
    parties = rng.choice([f"CALLING={calling}|CALLED={called}"] * 9 + [f"CALLED={called}"])
    menus = [f"PLAY|MENU={menu}" for menu in rng.sample(["main", "more", "écoute", "%3D1+1"], rng.randrange(3))]
    return [f"INITIALDP|{parties}", *menus, *rng.choice(COURSES)]


def write_traffic():
    rng = random.Random(17)
    lines = []
    for number in range(6000):
        # On whole minutes, many calls start at a bucket's edge, or just as another ends.
        time = rng.choice(DAYS) + datetime.timedelta(minutes=rng.randrange(-30 * 60, 54 * 60))
        for event in events_of_a_call(rng):
            lines.append(f"{time:%Y-%m-%d %H:%M:%S}.{time.microsecond // 1000:03}<h~A~1~{number:08x}>{event}\n")
            time += datetime.timedelta(milliseconds=rng.choice([60_000, 120_000, rng.randrange(1, 400_000)]))
    with open("in.edr", "w", encoding="utf-8") as file:
        file.writelines(sorted(lines))


def expected(zone, every, by, where):
    duckdb.sql(f"set TimeZone = '{zone}'")
    return duckdb.sql(f"""
        with counted as (
            select {BUCKETS.get(every, "null::bigint")} as bucket, {GROUPS.get(by, "null::varchar")} as value, *
            from (select epoch_ms(start) as start_ms, epoch_ms(timezone('{zone}', start)) as wall, * from calls)
            where {where}),
        changes as (
            select bucket, value, start as moment, 1 as change from counted
            union all select bucket, value, "end", -1 from counted),
        peaks as (
            select bucket, value, max(in_progress) as peak from (
                select *, sum(change) over (partition by bucket, value order by moment, change desc) as in_progress
                from changes)
            group by all)
        select c.bucket, c.value, count(*) as calls, count(*) filter (connected),
            count(*) filter (outcome = 'answered'), count(*) filter (outcome = 'abandoned'),
            count(*) filter (outcome = 'released'), count(*) filter (outcome = 'failed'),
            count(*) filter (outcome = 'unknown'),
            round(10000 * count(*) filter (connected) / nullif(count(*) filter (outcome <> 'unknown'), 0)) / 10000,
            round(avg(talk_ms))::bigint, coalesce(sum(talk_ms), 0), any_value(peak)
        from counted c join peaks p on c.bucket is not distinct from p.bucket and c.value is not distinct from p.value
        group by c.bucket, c.value order by c.bucket, c.value is null, calls desc, c.value""").fetchall()


def in_ms(time):
    return None if time is None else int(datetime.datetime.fromisoformat(time).timestamp() * 1000)


def as_tuple(row):
    return (in_ms(row.get("from")), row.get("group"), *(row.get(name) for name in FIGURES))


def compare(zone, every, by, filters=(), where=None):
    where = where or ("true" if by == "service" else "service = 'voice'")
    flags = ["--zone", zone, *filters, *(["--every", every] if every else []), *(["--by", by] if by else [])]
    ours = [as_tuple(json.loads(line)) for line in callbook("report", "--format", "jsonl", *flags).splitlines()]
    theirs = expected(zone, every, by, where)
    assert len(ours) == len(theirs) > 0, (flags, len(ours), len(theirs))
    for our_row, their_row in zip(ours, theirs, strict=True):
        assert our_row == their_row, (flags, our_row, their_row)
    return ours


write_traffic()
callbook("export", "--calls", "-o", "calls.parquet")
callbook("export", "-o", "records.parquet")
duckdb.sql("""
    create table calls as select c.*, menu from 'calls.parquet' c left join (
        select "call", arg_min(fields['MENU'], time) as menu from 'records.parquet' group by all) using ("call")""")

for by in [None, *GROUPS]:
    for every in [None, "1h", "1d"]:
        compare("Europe/London", every, by)
for zone in ["UTC", "Europe/London", "Asia/Kathmandu"]:
    for every in BUCKETS:
        compare(zone, every, None)
compare("UTC", "1d", "outcome", ["--service", "sms"], "service = 'sms'")
compare("UTC", None, "called", ["--cause", "17", "--group", "MENU=main"], "cause = '17' and menu = 'main'")
for day, next_day, hours in [("2026-03-29", "2026-03-30", 23), ("2026-10-25", "2026-10-26", 25)]:
    on_that_day = f"service = 'voice' and start::date = '{day}'"
    assert len(compare("Europe/London", "1h", None, ["--since", day, "--until", next_day], on_that_day)) == hours

rows = compare("Europe/London", "1d", "MENU")
assert "=1+1" in [row[1] for row in rows]
for ending in ["parquet", "csv", "xlsx"]:
    callbook("report", "--zone", "Europe/London", "--every", "1d", "--by", "MENU", "--exact", "-o", f"out.{ending}")
for ending in ["parquet", "csv"]:
    read = duckdb.sql(f"""select epoch_ms("from"), "group", {", ".join(FIGURES)} from 'out.{ending}'""").fetchall()
    assert read == rows, ending
heading, *body = openpyxl.load_workbook("out.xlsx").active.iter_rows()
assert all(cell.data_type != "f" for row in body for cell in row)
names = [cell.value for cell in heading]
assert [as_tuple(dict(zip(names, [cell.value for cell in row], strict=True))) for row in body] == rows
print("every figure is DuckDB's")
