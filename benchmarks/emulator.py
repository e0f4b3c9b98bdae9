"""How true are the delays that `farloop emulate` injects, as seen from outside its process?

The baseline is the error of waiting the same times with a plain `asyncio.sleep`.

python -m benchmarks.emulator
"""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from farloop_bridge import codecs
from farloop_bridge.links import Side, make_link, new_event_loop, parse_url
from farloop_bridge.messages import Action, Command
from testkit.mosquitto import Mosquitto
from testkit.shipped_rigs import CONFIGS

ASKED = np.random.default_rng(0).uniform(0.005, 0.03, 601).round(6)


async def answer_and_time(url):
    """The gaps between the samples' arrivals, on this process's clock."""
    link, arrivals, done = make_link(parse_url(url), Side.CONTROLLER), [], asyncio.Event()

    def receive(messages):
        arrivals.append(time.perf_counter())
        sample, encoding = codecs.decode_sample(messages[-1])
        if len(arrivals) > len(ASKED):
            done.set()
        else:
            link.send(codecs.encode_command(Command(sample.k, (0.0,), Action.PROBE), encoding))

    await link.open(receive)
    await done.wait()
    await link.close()
    return np.diff(arrivals)[: len(ASKED)]


async def sleep_and_time():
    times = [time.perf_counter()]
    for seconds in ASKED:
        await asyncio.sleep(seconds)
        times.append(time.perf_counter())
    return np.diff(times)


def error_words(gaps):
    error = (gaps - ASKED) * 1e6
    median, p99 = np.quantile(np.abs(error), [0.5, 0.99])
    return f"mean {error.mean():+.0f} µs; size: median {median:.0f} µs, p99 {p99:.0f} µs"


def measure(name, link, log):
    command = [sys.executable, "-m", "farloop", "emulate", CONFIGS / "paper.toml", "--json"]
    command += ["--link", link, "--delays", log]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen(command, **pipes) as emulator:
        try:
            url = next(line for line in emulator.stderr if line.startswith("Emulating")).split()[-1]
            emulator.cpu_percent()
            with asyncio.Runner(loop_factory=new_event_loop) as runner:
                gaps = runner.run(answer_and_time(url))
            load = emulator.cpu_percent()
        finally:
            emulator.terminate()
        own = json.load(emulator.stdout)
    print(
        f"{name}: {error_words(gaps)}. {load:.0f}% of a core. On the device's clock, "
        f"{own['overran']} of {own['injected']} ran over, by at most "
        f"{own['delay_error_max_s'] * 1e6:.0f} µs"
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "asked.csv"
        np.savetxt(log, ASKED, "%.6f", header="rtt_s", comments="")
        measure("pty", "pty", log)
        with Mosquitto(folder) as broker:
            measure("Mosquitto", broker.url(), log)
    print(f"asyncio.sleep: {error_words(asyncio.run(sleep_and_time()))}")


if __name__ == "__main__":
    main()
