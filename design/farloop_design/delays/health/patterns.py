"""Faults of a link that leave a known mark on its round trips, each with its cure."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc

from farloop_design.common.arrays import Array
from farloop_design.common.words import percent_words, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health.outages import send_times
from farloop_design.delays.health.periodic import find_period

# The shares and widths in this file are conventions. `benchmarks.link_diagnosis` counts the
# faults that they find, and the false alarms.
FEWEST_ROUNDS = 30
_CHANCE = 1e-5
_MS = 1e-3
_WINDOWS_TICK = 15.625 * _MS
_USB_TIMER = 16 * _MS
_BEACON = 102.4 * _MS
_MAX_BEACONS = 6

_CURES = {
    "coarse_clock": "Time the rounds with a finer clock: `farloop probe`, time.perf_counter() or"
    " micros(), in place of time.time() on Windows, millis() or Windows' ping.",
    "usb_latency_timer": "Set the adapter's latency timer to 1 ms. On Linux, write 1 to"
    " /sys/bus/usb-serial/devices/ttyUSB0/latency_timer; on Windows it is in Device Manager, under"
    " the port's advanced settings.",
    "nagle": "Set TCP_NODELAY on each client (setNoDelay(true) on an ESP32), and"
    " `set_tcp_nodelay true` in Mosquitto.",
    "wifi_power_saving": "Turn power saving off at both ends: WiFi.setSleep(false) on an ESP32,"
    " or `iw dev wlan0 set power_save off` on Linux.",
    "periodic_handover": "Turn off background scans and roaming on Wi-Fi. A satellite or mobile"
    " link's handovers cannot be turned off: use another link, or a plant that can ride them out.",
}


@dataclass(frozen=True)
class Pattern:
    name: str
    finding: str
    cure: str


def find_patterns(log: DelayLog) -> list[Pattern]:
    ordered = np.sort(log.round_trips[np.isfinite(log.round_trips)])
    found = {"coarse_clock": _coarse_clock(ordered)}
    # A coarse clock makes peaks of its own.
    if len(ordered) >= FEWEST_ROUNDS and not found["coarse_clock"]:
        found["usb_latency_timer"] = _usb_timer(ordered)
        found["wifi_power_saving"] = _power_saving(log, ordered)
        found["nagle"] = None if found["wifi_power_saving"] else _nagle(ordered)
    if not log.is_sorted and not found.get("wifi_power_saving"):
        found["periodic_handover"] = _handovers(log)
    return [Pattern(name, finding, _CURES[name]) for name, finding in found.items() if finding]


def _between(ordered: Array, low: float, high: float) -> int:
    return int(np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low))


def _densest(ordered: Array, share: float) -> tuple[float, float]:
    """The narrowest range that holds that share of the values."""
    reach = min(int(share * len(ordered)), len(ordered) - 1)
    start = int((ordered[reach:] - ordered[: len(ordered) - reach]).argmin())
    return float(ordered[start]), float(ordered[start + reach])


def _off_grid(values: Array, step: float) -> Array:
    distances: Array = np.abs(values - step * np.round(values / step))
    return distances


def _coarse_clock(ordered: Array) -> str | None:
    if len(ordered) < 10:
        return None
    median, levels = float(np.median(ordered)), np.unique(ordered.round(7))
    tick = float(np.diff(levels).min()) if len(levels) > 1 else _MS
    if _off_grid(levels, tick).max() > 0.02 * tick or (len(levels) == 1 and median > _MS):
        tick = 0.0
    # Two or three exact values are a clock's only if its step is a round one.
    if len(levels) <= 3 and levels[0] > 0 and not np.isclose(tick, [1e-4, _MS, 0.01, 0.1, 1]).any():
        tick = 0.0
    # Windows' tick is seldom exact, and is often rounded to 15, 16, 31, 47 ms.
    off = _off_grid(ordered, _WINDOWS_TICK)
    ticks = np.round(ordered / _WINDOWS_TICK)
    is_whole = _off_grid(levels, _MS).max() < 1e-7
    if np.mean(off <= (1.0 if is_whole else 0.1) * _MS) >= 0.97 and ticks.min() < ticks.max():
        is_split = np.mean(ticks == np.median(ticks)) < 0.98
        tick = _WINDOWS_TICK if is_split else 0.0
    is_usb = levels[0] > 0 and _off_grid(levels, _USB_TIMER).max() < 1e-7
    if tick == 0 or is_usb or median > 4.2 * tick:
        return None
    return (
        f"The clock is too coarse for these delays: it moves in steps of {time_words(tick)}, and"
        f" the median round trip is {time_words(median)}."
    )


def _usb_timer(ordered: Array) -> str | None:
    """The adapter holds bytes until its timer runs out, every 16 ms."""
    name = "A USB-serial adapter's 16 ms latency timer seems to hold the messages back"
    low, high = _densest(ordered, 0.4)
    centre, count = (low + high) / 2, len(ordered)
    off = _off_grid(ordered - centre, _USB_TIMER)
    is_beside = np.abs(np.round((ordered - centre) / _USB_TIMER)) == 1
    # Wider peaks count only if next to nothing lies between them.
    for width, least, between in ((1.25 * _MS, 3, 0.5), (3 * _MS, 10, 1.5)):
        near = off <= width
        is_comb = np.sum(near & is_beside) >= max(least, 0.02 * count, between * np.sum(~near))
        if is_comb and near.mean() >= 0.85 and centre < 5 * _USB_TIMER:
            return f"{name}: {percent_words(near.mean())} of the round trips lie 16 ms apart."
    share = float(np.mean(off <= 1.25 * _MS))
    if share >= 0.85 and 15.5 * _MS <= centre <= 18 * _MS:
        where = f"are close to {time_words(centre)}"
        return f"{name}: {percent_words(share)} of the round trips {where}."
    # Probes that are not in step with the timer wait for any part of it.
    spans_it = np.ptp(ordered) > (0.99 - 8 / count) * _USB_TIMER
    if ordered[0] < 6 * _MS and spans_it and _is_flat(ordered, float(ordered[0]), _USB_TIMER, 0.04):
        return f"{name}: the round trips are spread evenly over 16 ms."
    return None


def _is_flat(ordered: Array, start: float, width: float, slack: float) -> bool:
    """Whether the values fill that range evenly, and end with it."""
    inside = ordered[ordered <= start + (1 + slack) * width]
    if len(inside) < max(60, 0.97 * len(ordered)) or inside[-1] < start + (1 - 2 * slack) * width:
        return False
    even = (np.arange(len(inside)) + 0.5) / len(inside)
    error = np.abs((inside - start) / width - even).max()
    return bool(error < min(slack + 1.4 / np.sqrt(len(inside)), 0.13))


def _nagle(ordered: Array) -> str | None:
    """A second peak, one delayed acknowledgement (40 to 44 ms) above the first."""
    low, high = _densest(ordered, 0.35)
    if _between(ordered, 40 * _MS, 45.5 * _MS) > 0.97 * len(ordered) and 0 < high - low < 0.7 * _MS:
        return (
            "Nagle's algorithm may stall every round: nearly all take 40 to 45 ms, as when TCP"
            " waits for an acknowledgement."
        )
    half = float(np.clip(high - low, 3 * _MS, 7 * _MS))
    main = (low + high) / 2
    # On a short link the acknowledgement's timer may hide the round trip, not add to it.
    to_timer = [41 * _MS - main] * (main < 12 * _MS)
    for side in (1, -1):
        for shift in (40 * _MS, 44 * _MS, 42 * _MS, *to_timer):
            centre = main + side * shift
            peak = _between(ordered, centre - half, centre + half)
            # Beside it, towards the first peak and away from it.
            flanks = [
                _between(ordered, centre + k * half, centre + (k + 2) * half) for k in (-3, 1)
            ]
            valley = flanks[side < 0]
            if peak < max(4, 0.003 * len(ordered)) or peak < 1.25 * max(flanks):
                continue
            is_clear = valley == 0 and peak >= 5 and max(flanks) <= peak / 5
            is_clear &= _between(ordered, *sorted((main + side * 3 * half, centre))) <= peak
            if is_clear or bdtrc(peak - 1, peak + valley, 0.5) < 10 * _CHANCE:
                share = float(np.mean(ordered > max(main, centre) - half))
                return (
                    f"Nagle's algorithm seems to stall {percent_words(share)} of the rounds: they"
                    " take about 40 ms longer than the rest, as TCP waits for an acknowledgement."
                )
    return None


def _power_saving(log: DelayLog, ordered: Array) -> str | None:
    """A sleeping radio hears nothing until a beacon, and those come every 102.4 ms."""
    name = "Wi-Fi power saving seems to hold messages until the next beacon"
    base = float(np.quantile(ordered, 0.02))
    slow = ordered[ordered > base + 0.3 * _BEACON]
    if len(slow) < max(12, 0.02 * len(ordered)):
        return None
    share = percent_words(len(slow) / len(ordered))
    if log.sent is not None:
        rows = np.isfinite(log.round_trips) & (log.round_trips >= slow[0])
        sent, trips = log.sent[rows][:300], log.round_trips[rows][:300]
        least = max(0.8, 0.3 + _beacon_coherence(sent))
        if len(sent) >= 20 and _beacon_coherence(sent + trips) > least:
            return f"{name}: {share} of the rounds are slow, and their answers come 102.4 ms apart."
    for offset in (0.0, base):
        if np.mean(_off_grid(slow - offset, _BEACON) < 0.06 * _BEACON) > 0.75:
            return f"{name}: {share} of the rounds take a multiple of 102.4 ms."
    for beacons in range(1, _MAX_BEACONS + 1):
        start = base + 0.3 * beacons * _BEACON
        waited = ordered[ordered > start]
        # The fastest rounds' own spread blurs the end.
        for width in beacons * _BEACON * np.array([0.68, 0.72, 0.76]):
            is_many = len(waited) >= 0.02 * len(ordered) and base < 0.3 * _BEACON
            if is_many and _is_flat(waited, start, width, 0.06):
                longest = time_words(beacons * _BEACON)
                return f"{name}: {share} of the rounds are slow, by any time up to {longest}."
    return None


def _beacon_coherence(times: Array) -> float:
    """1 if all come at the same point between two beacons, and near 0 if at any."""
    return float(abs(np.exp(2j * np.pi * np.diff(times) / _BEACON).mean()))


def _handovers(log: DelayLog) -> str | None:
    trips = log.round_trips
    # With no send times, a timer may have sent the rounds, or each may have followed the last.
    clocks = [np.arange(len(trips), dtype=float), send_times(log)[:-1]]
    clocks = clocks if log.sent is None else [log.sent]
    found = [(stalls, clock) for clock in clocks if (stalls := find_period(trips, clock))]
    if not found:
        return None
    stalls, clock = max(found, key=lambda pair: pair[0].count)
    every = time_words(stalls.period)
    if log.sent is None:
        every = f"{stalls.period * (len(clock) - 1) / clock[-1]:,.0f} rounds or so"
    return (
        f"The link stalls every {every} ({stalls.count:,} times), as in periodic handovers between"
        " satellites or cells, or a Wi-Fi scan."
    )
