import json
from dataclasses import FrozenInstanceError

import pytest

from farloop_bridge.messages import Mode
from farloop_runtime.controller import events

AT = events.Stamp(7, 0.5, 0.4)
STAMP = '"k": 7, "t_s": 0.5, "round_t_s": 0.4'
LINES = [
    (events.ModeChanged(AT, Mode.RUNNING), f'"mode", {STAMP}, "mode": "running"'),
    (
        events.Restarted(events.Stamp(None, None, None)),
        '"restart", "k": null, "t_s": null, "round_t_s": null',
    ),
    (events.FirstRow("noon"), '"first_row", "time": "noon"'),
    (events.LateAnswer(3, 1.5), '"late", "k": 3, "rtt_s": 1.5'),
    (events.SetPointMoved(AT, (1.0,), (0.0,)), f'"set_point", {STAMP}, "x": [1.0], "u": [0.0]'),
    (events.GainsChanged(AT, "adapt", {}), f'"gains", {STAMP}, "cause": "adapt", "gains": {{}}'),
    (events.StandbyChanged(AT, True), f'"standby", {STAMP}, "driving": true'),
    (events.LinkUp(AT), f'"link", {STAMP}, "state": "up"'),
    (events.LinkDown(AT, reason="cut"), f'"link", {STAMP}, "state": "down", "reason": "cut"'),
    (
        events.Judged(AT, "holds", 0.8, 0.9, (), worse=False, first=True),
        f'"verdict", {STAMP}, "verdict": "holds", "lambda": 0.8, "lambda_upper": 0.9, '
        '"reasons": [], "worse": false, "first": true',
    ),
    (events.Warned(AT, "hm"), f'"warning", {STAMP}, "text": "hm"'),
    (
        events.Faulted(AT, "limit", "gains", "why", []),
        f'"fault", {STAMP}, "reason": "limit", "cause": "gains", "explanation": "why", '
        '"rounds": []',
    ),
    (events.Failed(AT, "no"), f'"error", {STAMP}, "text": "no"'),
    (events.PartBegun("run.002.csv"), '"part", "file": "run.002.csv"'),
    (events.RowsLost(4), '"rows_lost", "count": 4'),
    (
        events.Ended(AT, 9, 1, None, {}),
        f'"end", {STAMP}, "rounds": 9, "timeouts": 1, "fault": null, "dropped": {{}}',
    ),
]


@pytest.mark.parametrize(("event", "line"), LINES)
def test_each_event_is_frozen_and_gives_its_line_of_version_1(event, line):
    assert json.dumps(event.to_json()) == f'{{"event": {line}}}'
    with pytest.raises(FrozenInstanceError):
        event.at = None
