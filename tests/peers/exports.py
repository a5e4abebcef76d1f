"""Records awkward values, exports them in every format, and reads them back with other programs."""

import datetime
import json
import subprocess

import duckdb
import openpyxl
import pyarrow.dataset
from openpyxl.utils.escape import unescape

VALUES = ["011", "+6421", "1234e567", "12345678901234567890", "=1+1", "<b>x</b>", 'é, "😀"\n|', " padded ", "_x0041_"]
TIME_MS = 1772356502118


def callbook(*args, stdin="", code=0):
    run = subprocess.run(["callbook", *args], input=stdin, text=True, capture_output=True, check=False)
    assert run.returncode == code, run.stderr


def edr(**fields):
    return {"at": [TIME_MS // 1000, 118000], "event": "INITIALDP", "instance_gids": ["7", "8"], "fields": fields}


def rows(query):
    return duckdb.sql(query).fetchall()


def sheet(name):
    heading, *body = openpyxl.load_workbook(name).active.iter_rows()
    assert all(cell.data_type == "s" for row in body for cell in row if cell.value is not None)
    # openpyxl leaves the format's _xHHHH_ escapes in inline strings, which a spreadsheet decodes.
    return [
        {name.value: cell.value and unescape(cell.value) for name, cell in zip(heading, row, strict=True)}
        for row in body
    ]


messages = [edr(X=value) for value in VALUES] + [edr(X=["1", "a,b"], time="t", LATE="z", CALLING="021555")]
messages.append({"content": "two\nlines", "thread": "main - 7", "timestamp": "2026/03/01 09:15:02.118"})
callbook("record", stdin="\n".join(map(json.dumps, messages)))
for ending in ["csv", "xlsx", "parquet"]:
    callbook("export", "-o", f"all.{ending}", "callbook-data")
    callbook("export", "--calls", "-o", f"calls.{ending}", "callbook-data")
    callbook("export", "--event", "NONE", "-o", f"none.{ending}", "callbook-data", code=1)
callbook("export", "--exact", "-o", "exact.csv", "callbook-data")
callbook("export", "--columns", "X", "-o", "columns.parquet", "callbook-data")

assert rows("SELECT fields['X'] FROM 'all.parquet'") == [(value,) for value in [*VALUES, None, None]]
assert rows("SELECT X FROM 'columns.parquet' LIMIT 1") == [("011",)]
late = rows("SELECT epoch_ms(time), keys, lists, fields['time'] FROM 'all.parquet' WHERE fields['LATE'] = 'z'")
assert late == [(TIME_MS, ["7", "8"], {"X": ["1", "a,b"]}, "t")], late
assert rows("SELECT text, thread_id FROM 'all.parquet' WHERE kind = 'trace'") == [("two\nlines", 7)]
assert rows("SELECT typeof(time) FROM 'all.parquet' LIMIT 1") == [("TIMESTAMP WITH TIME ZONE",)]
assert rows("SELECT count(*) FROM read_parquet(['none.parquet', 'all.parquet'])") == [(len(messages),)]
assert rows("SELECT calling, records, ring_ms FROM 'calls.parquet'") == [("021555", len(messages) - 1, None)]

steps = ["TERMINATION|DRA=09555", "TERMINATION", "ANSWER", "HANGUP"]
routed = [f"2026-03-01 09:00:0{second}.000<9>{event}" for second, event in enumerate(steps)]
routed.append("2026-03-01 09:01:00.000<10>RELEASE|CAUSE=17")
callbook("export", "--calls", "-o", "routed.parquet", "-", stdin="\n".join(routed) + "\n")
assert rows("SELECT service, connected, cause, len(attempts) FROM 'routed.parquet'") == [
    ("voice", True, None, 2),
    ("voice", False, "17", 0),
]
attempts = (
    """SELECT second(a.start), a."to", a.outcome, a.ring_ms, a.talk_ms FROM 'routed.parquet', unnest(attempts) t(a)"""
)
assert rows(attempts + " ORDER BY 1") == [(0, "09555", "unknown", None, None), (1, None, "answered", 1000, 1000)]


def groups_to_read(condition):
    (file,) = pyarrow.dataset.dataset("all.parquet").get_fragments()
    return len(file.split_by_row_group(condition))


time = pyarrow.dataset.field("time")
event = pyarrow.dataset.field("event")
start = datetime.datetime.fromtimestamp(TIME_MS / 1000, datetime.UTC)
day = datetime.timedelta(days=1)
assert (groups_to_read(time < start + day), groups_to_read(time > start + day)) == (1, 0)
assert (groups_to_read(event == "INITIALDP"), groups_to_read(event == "PLAY")) == (1, 0)

texts = [*VALUES, '["1","a,b"]', None]
assert rows("SELECT X FROM read_csv('exact.csv', all_varchar = true)") == [(text,) for text in texts]
assert rows("SELECT X FROM read_csv('all.csv', all_varchar = true)") == [
    ("'=1+1" if text == "=1+1" else text,) for text in texts
]
assert rows("""SELECT kind, "fields.time" FROM read_csv('all.csv', all_varchar = true) WHERE LATE = 'z'""") == [
    ("edr", "t")
]
assert rows("SELECT count(*) FROM read_csv('none.csv', header = true)") == [(0,)]

cells = sheet("all.xlsx")
assert [row["X"] for row in cells] == texts, cells
assert datetime.datetime.fromisoformat(cells[0]["time"]).timestamp() * 1000 == TIME_MS
assert (cells[-2]["fields.time"], cells[-1]["text"]) == ("t", "two\nlines")
assert (sheet("calls.xlsx")[0]["calling"], sheet("none.xlsx")) == ("021555", [])
print("every export reads back")
