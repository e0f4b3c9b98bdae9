"""Excite a rig that is unlike its file, fit the model to the run, and design again."""

import farloop

RIG = farloop.parse_rig("""
[plant]
model = "pendulum"
parameters = { mass = 1.0, length = 0.6 }
[design]
Q = [100, 1]
[timing]
min_interval = "20 ms"
watchdog = "1 s"
[limits]
input = [10.0]
state = [0.8, inf]
[delays]
up = { base = "5 ms", distribution = "exponential", mean = "2 ms" }
down = { base = "5 ms", distribution = "exponential", mean = "3 ms" }
[hardware]
encoder_counts = { theta = 4096 }
parameters = { length = 0.7 }  # the truth, which only the emulator sees
""")

with farloop.emulate(RIG) as rig:
    run = farloop.run(RIG, farloop.design(RIG), link=rig.url, duration=12, excite="auto")

fit = farloop.identify(RIG, run)
print("length:", fit.parameters["length"])
print(farloop.design(fit.rig, run))  # for the fitted plant, on the delays that the run met
fit.plot().savefig("identification.png")
