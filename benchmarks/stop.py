"""How long `farloop stop` takes on a driven rig, against another installation's.

python -m benchmarks.stop PATH/TO/OTHER/bin/python

Needs Linux and Mosquitto.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from statistics import median

from testkit.mosquitto import Mosquitto
from testkit.processes import Lab

TURNS = 15


def timed_stop(python, lab, url):
    """The seconds from its start to its exit with the stop confirmed, and its CPU time."""
    rig = lab.folder / "linked.toml"
    rig.write_text(f'{lab.rig.read_text()}[link]\nurl = "{url}"')
    command = [python, "-m", "farloop", "stop", rig]
    # Both run from bytecode, as an installed package does. The first turn writes it.
    cached = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(lab.folder / "bytecode")}
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(
        command, check=True, capture_output=True, cwd=lab.folder, env=os.environ | cached
    )
    took, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return took, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(other):
    found = {sys.executable: [], other: []}
    with tempfile.TemporaryDirectory() as folder, Lab(folder) as lab, Mosquitto(folder) as broker:
        plant = lab.emulate(broker.url())
        for _ in range(1 + TURNS):
            for python, kept in found.items():
                run = lab.run(broker.url())
                plant.wait_until_driven()
                kept.append(timed_stop(python, lab, broker.url()))
                run.exit_code()
    for column, name in enumerate(("Start to exit", "CPU time")):
        ours, theirs = (median(turn[column] for turn in kept[1:]) for kept in found.values())
        print(f"{name}: {ours:.3f} s against {theirs:.3f} s, a ratio of {ours / theirs:.2f}")


if __name__ == "__main__":
    main(sys.argv[1])
