"""`farloop delays`, as a user runs it."""

import gzip
import json
import re
import subprocess

import numpy as np
import pytest

from farloop.report.link_summary import histogram
from testkit.environment import FARLOOP, farloop
from testkit.made_up_links import FAULTY

TABLE = "t_s,rtt_ms\n0,10\n0.1,30\n0.2,timeout\n0.3,20\n"


def test_json_from_gzip_on_standard_input():
    command = [*FARLOOP, "delays", "-", "--json"]
    result = subprocess.run(command, input=gzip.compress(TABLE.encode()), capture_output=True)
    found = json.loads(result.stdout)
    expected = {"answered": 3, "lost": 1, "mean_s": 0.02, "median_s": 0.02, "p99_s": 0.0298}
    expected |= {"max_s": 0.03, "longest_outage_s": 0.12, "independent": None}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert b"as CSV: 4 rounds, 1 lost; column 'rtt_ms' in ms" in result.stderr


def test_a_fault_is_named_with_its_cure(tmp_path):
    trips = FAULTY["nagle"]["a few rounds"](np.random.default_rng(0), 1000)
    np.savetxt(tmp_path / "log.txt", trips)
    result = farloop("delays", tmp_path / "log.txt", "--unit", "ms")
    assert result.returncode == 0
    assert re.search(r"Diagnosis: Nagle.*Cure: +Set TCP_NODELAY", result.stdout, re.DOTALL)


def test_a_missing_unit_or_file_is_bad_input(tmp_path):
    (tmp_path / "log.txt").write_text("12\n13\n")
    for name, message in (("log.txt", "--unit"), ("absent.txt", "absent.txt: cannot read")):
        result = farloop("delays", tmp_path / name, "--json")
        assert (result.returncode, result.stdout) == (2, "")
        assert message in result.stderr


@pytest.mark.parametrize("seed", range(30))
def test_the_histogram_holds_every_round_and_hides_none(seed):
    rng = np.random.default_rng(seed)
    count, decimals = rng.choice([1, 2, 500]), rng.choice([3, 4, 9])
    trips = rng.lognormal(rng.uniform(-7, 0), rng.choice([0, 0.2, 2]), count).round(decimals)
    lines = histogram(np.append(trips + 1e-3 * (not trips.any()), np.inf), "#")
    rows = [re.search(r"(?:ms|lost) +([\d,]+) *(#*)$", line).groups() for line in lines]
    assert sum(int(number) for number, _ in rows) == count + 1
    assert all(bool(bar) == (number != "0") for number, bar in rows)
    assert len(lines) <= 18
