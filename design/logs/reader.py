"""From a file to a `DelayLog`."""

import csv
import re
from math import inf
from os import PathLike
from pathlib import Path

import numpy as np

from design.delay_log import DelayLog
from design.errors import InputError
from design.logs.units import UNITS


def read_log(
    path: str | PathLike[str], column: str | None = None, unit: str | None = None
) -> DelayLog:
    """Read a run log or a table of delays."""
    name = str(path)
    lines = Path(path).read_text(encoding="utf-8-sig").splitlines()
    if len(lines) < 2:
        raise InputError(f"{name} has no rounds; expected a header, then a row a round")
    if lines[0].startswith("k,t_s,rtt_s,interval_s,outcome"):
        rows = [r for r in csv.DictReader(lines) if r["outcome"] in ("answered", "timeout")]
        trips = np.array([float(row["rtt_s"] or row["late_rtt_s"] or inf) for row in rows])
        sent = np.array([float(row["t_s"]) for row in rows])
        understood = f"{name}: a run log, {len(trips)} rounds"
        return DelayLog(trips, sent - sent[0], True, name, understood)
    header, *cells = (re.split(r"\s*,\s*|\s+", line.strip()) for line in lines)
    named = [title for title in header if re.search("rtt|delay|response", title)]
    column = column or (named[0] if len(named) == 1 else None)
    if column not in header:
        raise InputError(f"{name} has the columns {', '.join(header)}; choose one with --column")
    unit = unit or re.split(r"[_(]", column.rstrip(")"))[-1]
    if unit not in UNITS:
        raise InputError(f"{name}: column {column} has no unit; give one with --unit")
    index = header.index(column)
    trips = np.array([float(row[index]) for row in cells if row[index]]) * UNITS[unit]
    if "pub_time(ms)" not in header:
        return DelayLog(trips, name=name, understood=f"{name}: {column}, {len(trips)} rounds")
    sent = np.array([float(row[header.index("pub_time(ms)")]) for row in cells])
    understood = f"{name}: {column}, {len(trips)} rounds"
    return DelayLog(trips, (sent - sent[0]) * 1e-3, name=name, understood=understood)
