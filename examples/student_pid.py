"""A student's PID against the designed gains, on an emulated pendulum behind a real broker.

For a real rig, leave out `emulate` and `link`: the rig file names its own link.
"""

from math import pi, sin

from matplotlib.figure import Figure

import farloop

RIG = farloop.parse_rig("""
[plant]
model = "pendulum"
parameters = { mass = 1.0, length = 1.0 }
[design]
Q = [400, 1]
[timing]
min_interval = "20 ms"
watchdog = "1 s"
[limits]
input = [15.0]
state = [0.8, inf]
rescue = [0.4, inf]  # past this, the gains take over from the PID
[delays]
up = { base = "5 ms", distribution = "exponential", mean = "2 ms" }
down = { base = "5 ms", distribution = "exponential", mean = "3 ms" }
""")


def sway(t):
    return {"theta": 0.15 * sin(2 * pi * 0.2 * t)}


class PID:
    def reset(self):
        self.integral = self.last_t = 0.0

    def __call__(self, t, x, u):
        error = sway(t)["theta"] - x[0]
        self.integral += error * (t - self.last_t)
        self.last_t = t
        return 30 * error + 10 * self.integral - 6 * x[1], {"integral": self.integral}


gains = farloop.design(RIG)
runs = {}
for name, law in (("designed gains", None), ("PID", PID)):
    with farloop.emulate(RIG, x0=[0.05, 0]) as rig:
        runs[name] = farloop.run(RIG, gains, law, link=rig.url, duration=6, reference=sway)

figure = Figure(figsize=(7, 3.5), layout="constrained")
panel = figure.subplots()
for name, run in runs.items():
    print(f"{name}: {run}")
    error = run.metrics["rms_error"]["theta"]
    panel.plot(run.t, run.x[:, 0], label=f"{name}: rms error {error:.3f} rad")
panel.plot(run.t, run.reference[:, 0], "k--", label="reference")
panel.set(xlabel="time (s)", ylabel="theta (rad)")
panel.legend()
figure.savefig("student_pid.png")
