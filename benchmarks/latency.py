"""The delay that a controller adds: `farloop run`, log and monitor on, beside bare echoes.

    python -m benchmarks.latency [mqtt] [serial] [udp] [rigs] [adapt]

Each contender is a process of its own, and they take turns. Needs Linux and Mosquitto.
To time another version in `mqtt` too, set FARLOOP_OTHER_PYTHON to the Python that has it.
"""

import asyncio
import os
import random
import subprocess
import sys
import tempfile
from contextlib import AsyncExitStack
from time import perf_counter

import numpy as np
import psutil

from benchmarks.timed_devices import LinkedDevice, PtyDevice
from farloop.cli.commands.run import MAX_RIGS
from farloop.files.rig import load_rig
from farloop_bridge.codecs import Encoding
from farloop_bridge.links import new_event_loop, parse_url
from testkit.datagrams import udp_url
from testkit.environment import ROOT, farloop
from testkit.mosquitto import Mosquitto
from testkit.processes import Lab

RIG = ROOT / "configs" / "paper.toml"
TURNS, ROUNDS_PER_TURN = 100, 100
RATE = 50
OTHER_PYTHON = os.environ.get("FARLOOP_OTHER_PYTHON")


class Bench:
    def __init__(self, folder, stack):
        self.stack = stack
        self.rig = load_rig(RIG)
        self.broker = stack.enter_context(Mosquitto(folder))
        self.lab = stack.enter_context(Lab(folder))
        self.lab.rig, self.lab.gains = RIG, self.lab.folder / "designed.json"
        farloop("design", RIG, "-o", self.lab.gains, check=True)

    def echo(self, *arguments):
        return self.start([sys.executable, "-m", "benchmarks.echoes", *map(str, arguments)], ROOT)

    def start(self, command, folder):
        process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    async def mqtt_devices(self, contender, count=1, *options):
        """The contender's process, and a device for each of its rigs."""
        prefixes = [f"{contender}/{number}" for number in range(count)]
        urls = list(map(self.broker.url, prefixes))
        echoed = contender in ("aiomqtt", "paho")
        if echoed:
            process = self.echo(contender, self.broker.port, *prefixes)
        elif contender == "other":
            command = [OTHER_PYTHON, "-m", "farloop", "run", RIG, self.lab.gains, "--link", urls[0]]
            process = self.start([*command, "--log", "other.csv", "--json"], self.lab.folder)
        else:
            arguments = list(options)
            for number, url in enumerate(urls[1:]):
                log = self.lab.folder / f"rig{number}.csv"
                arguments += [RIG, self.lab.gains, "--link", url, "--log", log]
            process = self.lab.run(urls[0], *arguments).popen
        devices = [
            await self.stack.enter_async_context(LinkedDevice(self.rig, url, echoed))
            for url in urls
        ]
        await asyncio.gather(*map(warm_up, devices))
        return psutil.Process(process.pid), devices


async def warm_up(device):
    async with asyncio.timeout(120):
        while not device.ready:
            await device.play_round()
            await asyncio.sleep(0)
    for _ in range(20):
        await device.play_round()
    del device.round_trips[:-1]


async def take_turns(devices):
    for _ in range(TURNS):
        for device in devices:
            for _ in range(ROUNDS_PER_TURN):
                await device.play_round()


async def play_paced(device, rounds, rate):
    start = perf_counter() + random.random() / rate
    for number in range(rounds):
        await asyncio.sleep(start + number / rate - perf_counter())
        await device.play_round()


def times(devices):
    assert all(device.ready for device in devices), "a rig stopped running"
    return [round_trip for device in devices for round_trip in device.round_trips[1:]]


def report(title, contenders):
    """The first of `contenders` is the baseline."""
    print(f"\n{title}")
    quantiles = {name: np.quantile(found, [0.5, 0.99]) * 1e6 for name, found in contenders.items()}
    baseline = next(iter(quantiles.values()))
    for name, (median, p99) in quantiles.items():
        print(
            f"  {name:18} median {median:6.0f} µs ({median / baseline[0]:.2f}×)   "
            f"p99 {p99:6.0f} µs ({p99 / baseline[1]:.2f}×)   {len(contenders[name])} rounds"
        )


async def mqtt(bench):
    names = "aiomqtt", "paho", "farloop", *(["other"] if OTHER_PYTHON else [])
    devices = {name: (await bench.mqtt_devices(name))[1][0] for name in names}
    await take_turns(devices.values())
    report("MQTT through Mosquitto", {name: times([device]) for name, device in devices.items()})


async def serial(bench):
    devices = {"asyncio echo": PtyDevice(bench.rig, Encoding.BINARY, echoed=True)}
    bench.echo("serial", devices["asyncio echo"].port)
    for encoding in (Encoding.BINARY, Encoding.JSON):
        device = devices[f"farloop, {encoding}"] = PtyDevice(bench.rig, encoding, echoed=False)
        bench.lab.run(f"serial://{device.port}")
    await asyncio.gather(*map(warm_up, devices.values()))
    await take_turns(devices.values())
    report("Serial over a pty", {name: times([device]) for name, device in devices.items()})


async def udp(bench):
    urls = {
        "asyncio echo": udp_url(),
        "farloop": udp_url(),
        "with a key": udp_url(bench.lab.folder),
    }
    devices = {}
    for name, url in urls.items():
        echoed = name == "asyncio echo"
        bench.echo("udp", parse_url(url).port) if echoed else bench.lab.run(url)
        devices[name] = await bench.stack.enter_async_context(LinkedDevice(bench.rig, url, echoed))
    await asyncio.gather(*map(warm_up, devices.values()))
    await take_turns(devices.values())
    report("UDP on loopback", {name: times([device]) for name, device in devices.items()})


async def rigs(bench, count):
    contenders = {name: await bench.mqtt_devices(name, count) for name in ("aiomqtt", "farloop")}
    busy, elapsed = dict.fromkeys(contenders, 0.0), dict.fromkeys(contenders, 0.0)
    for process, _ in contenders.values():
        for thread in process.threads():
            os.sched_setaffinity(thread.id, [max(os.sched_getaffinity(0))])
    for _ in range(8):
        for name, (process, devices) in contenders.items():
            used, start = sum(process.cpu_times()[:2]), perf_counter()
            await asyncio.gather(*(play_paced(device, RATE, RATE) for device in devices))
            busy[name] += sum(process.cpu_times()[:2]) - used
            elapsed[name] += perf_counter() - start
    found = {name: times(devices) for name, (_, devices) in contenders.items()}
    report(f"{count} rigs at {RATE} rounds a second, on one core", found)
    for name in contenders:
        rate = len(found[name]) / count / elapsed[name]
        print(f"  {name} kept {rate:.1f} rounds a second on {busy[name] / elapsed[name]:.0%} of it")


async def adapt(bench):
    """The link seems to drift all the time, so that every job of the worker is a redesign."""
    process, [device] = await bench.mqtt_devices("farloop", 1, "--adapt")
    found = {"worker idle": [], "redesigning": []}

    def is_redesigning():
        return any(child.status() == psutil.STATUS_RUNNING for child in process.children())

    start = perf_counter()
    while perf_counter() < start + 40:
        device.stretch = 1.25 ** abs((perf_counter() - start) // 2 % 8 - 4)
        before = is_redesigning()
        await play_paced(device, 25, 500)
        found["redesigning" if before or is_redesigning() else "worker idle"] += times([device])
        del device.round_trips[1:]
    report("With --adapt, at 500 rounds a second", found)


async def main(names):
    parts = {
        "mqtt": [mqtt],
        "serial": [serial],
        "udp": [udp],
        "rigs": [lambda bench, count=count: rigs(bench, count) for count in (32, 96, MAX_RIGS)],
        "adapt": [adapt],
    }
    if unknown := set(names) - set(parts):
        sys.exit(f"found {', '.join(unknown)}; expected any of: {', '.join(parts)}")
    for part in (part for name in names or parts for part in parts[name]):
        async with AsyncExitStack() as stack:
            await part(Bench(stack.enter_context(tempfile.TemporaryDirectory()), stack))


if __name__ == "__main__":
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(main(sys.argv[1:]))
