"""A week's probe in virtual time, with the real log: flat memory, and no row lost?

python -m benchmarks.probe_week [SECONDS_BETWEEN_ROUNDS]
"""

import random
import sys
import tempfile
import time
from pathlib import Path

import psutil

from farloop import read_log
from farloop_design.common.words import time_words
from testkit.collecting import VirtualProbe, eventful_days


def main(every):
    rng, memory = random.Random(0), []

    def up(t):
        return float("inf") if rng.random() < 0.001 else 0.002 + rng.expovariate(1 / 0.004)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "week.csv")
        probe = VirtualProbe(path, up, drift=40e-6, every=every, rows_per_part=100_000)
        longest, gaps = eventful_days(
            probe, 7, each_hour=lambda: memory.append(psutil.Process().memory_info().rss / 1e6)
        )
        parts = list(Path(folder).glob("*.csv"))
        rows = sum(part.read_bytes().count(b"\n") - 1 for part in parts)
        size = sum(file.stat().st_size for file in Path(folder).iterdir())
        began = time.process_time()
        found = read_log(path).summary()
    print(f"{probe.now / 86_400:.2f} days; {probe.rows_made:,} rounds, {rows:,} rows")
    print(f"{len(parts)} parts, {size / 1e6:.0f} MB, read in {time.process_time() - began:.1f} s")
    peaks = (f"{max(memory[hour : hour + 24]):.1f}" for hour in range(0, len(memory), 24))
    print(f"most memory each day: {', '.join(peaks)} MB")
    print(f"longest outage: {found['longest_outage_s']:,.1f} s, of a true {longest:,.1f} s")
    print(f"covers {found['covers_s']:,.0f} s, of a true {probe.now - gaps:,.0f} s")
    up_sd, down_sd = (time_words(found["direction"][f"{way}_sd_s"]) for way in ("up", "down"))
    print(f"sd up {up_sd} and down {down_sd}, of a true 4 ms and 0")
    if rows != probe.rows_made:
        sys.exit("Rows were lost.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
