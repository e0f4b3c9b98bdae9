"""`farloop run` against `farloop emulate` through Mosquitto: is memory flat, and the log whole?

python -m benchmarks.realtime_soak [MINUTES]
"""

import sys
import tempfile
import time

import psutil

from testkit.mosquitto import Mosquitto
from testkit.processes import Lab, read_rows

WARM_UP = 60
MEGABYTE = 1e6


def main(minutes):
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker, Lab(folder) as lab:
        lab.rig.write_text(lab.rig.read_text().replace('"20 ms"', '"5 ms"'))
        plant, run = lab.balance(broker.url(), "--rotate", 50_000)
        end = time.monotonic() + 60 * minutes
        time.sleep(WARM_UP)
        controller = psutil.Process(run.popen.pid)
        processes = {"controller": controller, "its worker": controller.children()[0]}
        sizes = {name: [] for name in processes}
        while time.monotonic() < end:
            for name, process in processes.items():
                sizes[name].append(process.memory_info().rss / MEGABYTE)
            time.sleep(5)
        assert run.end() == 0, run.stderr
        plant.end()
        plant.assert_nothing_stale()
        parts = [run.log, *sorted(lab.folder.glob(f"{run.log.stem}.*.csv"))]
        logged = [int(row["k"]) for part in parts for row in read_rows(part)]
        taken = [int(row["k"]) for row in plant.rows if row["mode"] == "running"]
    # Samples that the device took as the stop was on its way come after the log's end.
    missing = {k for k in taken if k <= logged[-1]} - set(logged)
    print(f"{minutes:g} minutes: {len(taken)} rounds at the plant, {len(logged)} in the log")
    print(f"{len(parts)} parts, {len(missing)} missing, {len(logged) - len(set(logged))} twice")
    for name, found in sizes.items():
        print(
            f"{name}: {found[0]:.1f} MB after warm-up, then at most {max(found) - found[0]:+.1f} MB"
        )


if __name__ == "__main__":
    main(max(float(sys.argv[1]), 2) if sys.argv[1:] else 15)
