"""How fast is `simulate`: against real time on the cart-pole, and against a plain linear loop?

python -m benchmarks.simulate [LOG]
"""

import argparse
import time

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from farloop_design import engine
from farloop_design.delays.readers import read_log
from farloop_design.plant.discretise import generator
from farloop_runtime.simulation.paths import KEPT_PATHS, simulate_paths
from testkit.shipped_rigs import shipped

PATHS, ROUNDS = 10_000, 100
X0 = (0.075, 0.0)


def timed(work, repeats=1):
    """The least processor time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def designed(rig, delays):
    return engine.design(rig.plant, delays, rig.objective, rig.timing).gains


def cart_pole(label, delays):
    rig = shipped("cartpole")
    delays = delays or rig.delays
    gains = designed(rig, delays)
    seconds, result = timed(
        lambda: simulate_paths(rig, gains, delays, paths=KEPT_PATHS, rounds=3500), repeats=3
    )
    simulated = sum(path.t[-1] for path in result.trajectories)
    print(
        f"Cart-pole with its hardware, {label}: {simulated:.0f} s in {seconds:.2f} s, "
        f"{simulated / seconds:.0f} times real time; {result.fell} fell"
    )


def plain_loop(rig, gains):
    """The linear model alone, with no limits, watchdog or queue."""
    M, F = generator(rig.plant), gains.F
    n, timing, rng = rig.plant.n, gains.timing, np.random.default_rng(0)
    squares = np.zeros(ROUNDS + 1)
    for _ in range(PATHS):
        z = np.array([*X0, 0.0])
        squares[0] += z @ z
        for k, round_trip in enumerate(rig.delays.draw(rng, ROUNDS).tolist(), 1):
            u = F @ z if round_trip <= timing.timeout else z[n:]
            z = expm(M * min(max(round_trip, timing.min_interval), timing.timeout)) @ z
            z[n:] = u
            squares[k] += z @ z
    return np.sqrt(squares / PATHS)


def linear():
    rig = shipped("paper")
    gains = designed(rig, rig.delays)
    ours, result = timed(
        lambda: simulate_paths(rig, gains, rig.delays, x0=X0, paths=PATHS, rounds=ROUNDS), repeats=3
    )
    plain, rms = timed(lambda: plain_loop(rig, gains))
    print(
        f"{PATHS:,} linear paths of {ROUNDS} rounds: {ours:.2f} s, and {plain:.1f} s with an expm "
        f"a round: {plain / ours:.0f} times faster; "
        f"rms at k = 10 is {result.rms[10]:.4f} and {rms[10]:.4f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", help="a delay log for the cart-pole, besides its law")
    log = parser.parse_args().log
    with threadpool_limits(1):
        cart_pole("its law", None)
        if log:
            cart_pole("the log", read_log(log))
        linear()


if __name__ == "__main__":
    main()
