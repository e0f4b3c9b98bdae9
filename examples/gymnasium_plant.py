"""Gymnasium's pendulum as a bare plant, in lock-step with `farloop run` over UDP.

The plant's loop uses nothing of Farloop's. It sends its own clock, so it may run at any speed.
"""

import json
import random
import socket
import subprocess
import sys
from pathlib import Path

import gymnasium
from matplotlib.figure import Figure

STEP = 0.001  # seconds of the simulator's time
RIG = """
[plant]
A = [[0, 1], [15, 0]]  # Pendulum-v1 about upright: 3g / 2l
B = [[0], [3]]         # 3 / ml²
states = ["theta", "omega"]

[limits]
input = [2.0]
state = [0.8, inf]

[delays]
up = { base = "20 ms", distribution = "exponential", mean = "10 ms" }
"""


def be_the_plant(port, pause=lambda seconds: None):
    """Until the controller says stop. Returns the time and the angle of each sample."""
    env = gymnasium.make("Pendulum-v1").unwrapped
    env.dt = STEP
    env.reset(seed=0, options={"x_init": 0.3, "y_init": 0.0})
    k, steps, u, rtt, rng, history = 0, 0, [0.0], None, random.Random(0), []
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.settimeout(0.5)
        while True:
            clock_us = round(steps * STEP * 1e6)
            sample = {"k": k, "x": env.state.tolist(), "u": u, "rtt": rtt, "clock_us": clock_us}
            history.append((steps * STEP, env.state[0]))
            command = answer_to(sample, link, port)
            if command.get("stop"):
                return history
            # The round trip is made up here, and passes in the simulator with the old input held.
            rtt = STEP * round((0.02 + rng.expovariate(1 / 0.01)) / STEP)
            held = round(max(rtt, command.get("min_interval", 0)) / STEP)
            for _ in range(held):
                env.step(u)
            pause(held * STEP)
            k, steps, u = k + 1, steps + held, command["u"]


def answer_to(sample, link, port):
    """The simulator's time stands still while it waits, so it may simply ask again."""
    for _ in range(120):
        link.sendto(json.dumps(sample).encode(), ("127.0.0.1", port))
        try:
            while True:
                command = json.loads(link.recv(65536))
                if command.get("k") == sample["k"] or command.get("stop"):
                    return command
        except (TimeoutError, ConnectionResetError):  # Windows gives the second, if nobody listens
            continue
    raise TimeoutError("no controller answers")


if __name__ == "__main__":
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        port = spare.getsockname()[1]
    Path("gymnasium.toml").write_text(RIG, encoding="utf-8")
    Path("gymnasium.csv").unlink(missing_ok=True)
    Path("gymnasium.jsonl").unlink(missing_ok=True)
    farloop = [sys.executable, "-m", "farloop"]
    subprocess.run([*farloop, "design", "gymnasium.toml", "-o", "gymnasium.json"], check=True)
    run = [*farloop, "run", "gymnasium.toml", "gymnasium.json", "--log", "gymnasium.csv"]
    with subprocess.Popen([*run, "--link", f"udp://127.0.0.1:{port}", "--duration", "10"]) as child:
        t, theta = zip(*be_the_plant(port), strict=True)

    figure = Figure(layout="constrained")
    figure.add_subplot(xlabel="the simulator's time (s)", ylabel="theta (rad)").plot(t, theta)
    figure.savefig("gymnasium_plant.png")
    sys.exit(child.returncode)
