"""How closely each shipped rig follows a 0.2 Hz sine in virtual time, until its push at 20 s."""

from dataclasses import replace

import farloop
from testkit.shipped_rigs import SINES, shipped, sine_error

if __name__ == "__main__":
    print("| Rig | Sine | Static gains | Observer |\n|---|---|---|---|")
    for name, (state, size) in SINES.items():
        cells = []
        for kind in ("static", "observer"):
            rig = replace(shipped(name), law=kind)
            gains = farloop.design(rig, judge=False).gains
            cells.append(f"{max(sine_error(rig, gains, 20, seed) for seed in range(5)):.0%}")
        sine = f"`{state}` ±{size:g} {rig.units.get(state, '')}".rstrip()
        print(f"| `{name}` | {sine} | {' | '.join(cells)} |", flush=True)
