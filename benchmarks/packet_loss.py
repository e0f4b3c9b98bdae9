"""Falls and round trips over UDP and MQTT, on one wire that loses 2% of packets each way.

    python -m benchmarks.packet_loss [RUNS [SECONDS]]

The pendulum is emulated behind its file's delays, with the same gains on both links. Needs Linux,
Mosquitto, nftables, and the right to make network namespaces.
"""

import secrets
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from farloop.files.shipped import shipped_rig
from farloop_design.delays.readers import read_log
from testkit.environment import farloop
from testkit.namespaces import HUB, star
from testkit.processes import Lab, Plant

LOSS = """
table inet loss {
    chain incoming {
        type filter hook input priority 0;
        iifname != "lo" numgen random mod 100 < 2 drop
    }
}
"""


def main(runs=10, seconds=30):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        office, at_the_rig = star(stack, folder, 1)
        for machine in office, at_the_rig:
            machine.nft(LOSS)
        lab = stack.enter_context(Lab(folder))
        lab.rig.write_text(shipped_rig("pendulum").replace("[delays]", "[delays]\nloss = 0.04"))
        farloop("design", lab.rig, "-o", lab.gains, check=True)
        (folder / "key").write_text(secrets.token_hex(32))
        lab.rig.write_text(shipped_rig("pendulum"))  # the losses are real ones
        urls = {"UDP": f"udp://{HUB}:7400?key_file={folder / 'key'}", "MQTT": f"mqtt://{HUB}/rig"}
        for url in urls.values():
            lab.start("emulate", lab.rig, "--link", url, kind=Plant, launcher=at_the_rig.launcher)
        done = {name: [] for name in urls}
        for _ in range(runs):
            for name, url in urls.items():
                done[name].append(lab.run(url, "--duration", seconds, launcher=office.launcher))
            for each in done.values():
                each[-1].exit_code()
        for name, each in done.items():
            trips = np.concatenate([read_log(run.log).round_trips for run in each])
            answered = 1e3 * trips[np.isfinite(trips)]
            median, p99, longest = np.quantile(answered, [0.5, 0.99, 1])
            timeouts = sum(run.summary["timeouts"] for run in each) / len(trips)
            print(
                f"{name:5} fell in {sum(bool(run.summary['fault']) for run in each)} of {runs}; "
                f"{len(trips)} rounds, {timeouts:.1%} timed out; median {median:.1f} ms, "
                f"p99 {p99:.1f} ms, longest {longest:.0f} ms"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
