"""The JSON encoding. It is written by hand, because `json.dumps` takes twice as long."""

from math import isfinite

from farloop_bridge.codecs.json_fields import (
    MAX_JSON_BYTES,
    Document,
    choice,
    flag,
    interval,
    items,
    pair,
    read_object,
    seconds,
    seconds_or_none,
    table,
    vector,
    whole_number,
    wrong,
)
from farloop_bridge.codecs.rules import check_finite, check_state, check_status
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import (
    ARMINGS_MODULUS,
    BOOT_MODULUS,
    CLOCK_MODULUS_US,
    K_MODULUS,
    MAX_FALLBACK,
    MAX_TIME,
    PROTOCOL_VERSION,
    Action,
    Bound,
    BoundKind,
    Command,
    Fault,
    GainsPart,
    Interval,
    Mode,
    Sample,
    Status,
    Vector,
)

_DAY = 86400.0
_MODES = {mode.value: mode for mode in Mode}
_FAULTS = {fault.value: fault for fault in Fault}
_ACTIONS = {action.value: action for action in Action}
_BOUND_KINDS = {kind.value: kind for kind in BoundKind}
_STOP = Action.STOP
_SHORT_MODULUS = 1 << 16
_LONG_MODULUS = 1 << 32


def encode_sample(sample: Sample) -> bytes:
    k, x, u, rtt, reports_rtt, mode, fault, boot, armings, owner, clock_us, late = sample[:12]
    line = f'{{"k":{k},"x":{_list(x)}'
    if u is not None:
        line += f',"u":{_list(u)}'
    if reports_rtt or rtt is not None:
        line += f',"rtt":{_number(rtt)}'
    if mode is None and clock_us is not None:
        line += f',"clock_us":{clock_us}'
    if mode is not None:
        line += (
            f',"protocol":{PROTOCOL_VERSION},"mode":"{mode!s}"'
            f',"boot":{boot},"armings":{armings},"owner":{owner}'
        )
        if fault is not None:
            line += f',"fault":"{fault}"'
        if clock_us is not None:
            line += f',"clock_us":{clock_us}'
        if late:
            line += f',"late":{_pairs(late)}'
        if sample.fallback is not None:
            line += f',"fallback":{sample.fallback}'
        if sample.may_rearm:
            line += ',"may_rearm":true'
        if sample.injects:
            line += ',"injects":true'
        if (status := sample.status) is not None:
            line += (
                f',"status":{{"watchdog":{_number(status.watchdog)},"input":{_pairs(status.input)}'
                f',"state":{_pairs(status.state)},"engage":{_pairs(status.engage)}'
                f',"max_command_bytes":{status.max_command_bytes}'
            )
            line += f',"fallback":{status.fallback}' if status.fallback else ""
            line += f',"capabilities":{status.capabilities:d}}}' if status.capabilities else "}"
    return (line + "}\n").encode()


def decode_sample(data: bytes) -> Sample:
    document = read_object(data)
    get = document.get
    k = whole_number("k", get("k"), K_MODULUS)
    x = vector("x", get("x"))
    if not x:
        raise wrong("x", [], "at least one number")
    u = get("u")
    if u is not None:
        u = vector("u", u)
        check_finite("u", u)
    mode = get("mode")
    # A bare plant may have been timing one round since long before the controller started.
    rtt = seconds_or_none("rtt", get("rtt"), _DAY if mode is None else MAX_TIME)
    if mode is not None:
        mode = choice("mode", mode, _MODES)
    if not isfinite(sum(x)):
        check_state(x, mode)
    if mode is None:
        # A bare plant may use the other keys, such as "status", for ends of its own.
        if (clock := get("clock_us")) is None:
            return Sample(k, x, u, rtt, "rtt" in document)
        return Sample(k, x, u, rtt, "rtt" in document, clock_us=_bare_clock(clock))
    fault, clock_us = get("fault"), get("clock_us")
    sample = Sample(
        k,
        x,
        u,
        rtt,
        "rtt" in document,
        mode,
        None if fault is None else _fault(fault),
        whole_number("boot", get("boot", 0), BOOT_MODULUS),
        whole_number("armings", get("armings", 0), ARMINGS_MODULUS),
        whole_number("owner", get("owner", 0), _LONG_MODULUS),
        None if clock_us is None else whole_number("clock_us", clock_us, CLOCK_MODULUS_US),
    )
    if get("late") is not None:
        sample = sample._replace(late=tuple(map(_late, items("late", document["late"]))))
    if get("fallback") is not None:
        sample = sample._replace(fallback=seconds("fallback", document["fallback"], MAX_FALLBACK))
    if "may_rearm" in document:
        sample = sample._replace(may_rearm=flag("may_rearm", document["may_rearm"]))
    if "injects" in document:
        sample = sample._replace(injects=document["injects"] is True)
    if get("status") is not None:
        status = _status(table("status", document["status"]))
        check_status(status, sample)
        sample = sample._replace(status=status)
    return sample


def _bare_clock(value: object) -> int | None:
    """A simulator's need not wrap, or be whole. What is no number is a key of the plant's own."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e19:
        return round(value) % CLOCK_MODULUS_US
    return None


def _fault(value: object) -> Fault:
    if type(value) is not str:
        raise wrong("fault", value, "a name")
    return _FAULTS.get(value, Fault.BOARD)


def _late(value: object) -> tuple[int, float]:
    k, rtt = pair("late", value)
    return whole_number("late", k, K_MODULUS), seconds("late", rtt)


def _status(status: Document) -> Status:
    def intervals(name: str) -> tuple[Interval, ...]:
        return tuple(interval(name, *pair(name, ends)) for ends in items(name, status.get(name)))

    return Status(
        seconds_or_none("watchdog", status.get("watchdog")),
        intervals("input"),
        intervals("state"),
        intervals("engage"),
        whole_number("max_command_bytes", status.get("max_command_bytes", 0), _SHORT_MODULUS),
        whole_number("capabilities", status.get("capabilities", 0), _LONG_MODULUS),
        seconds("fallback", status.get("fallback", 0.0), MAX_FALLBACK),
    )


def encode_command(command: Command) -> bytes:
    k, u, action, minimum, timeout, boot, armings, owner, wants, watchdog, bounds = command[:11]
    line = (
        f'{{"k":{k},"u":{_list(u)},"min_interval":{_number(minimum)},"timeout":{_number(timeout)}'
        f',"protocol":{PROTOCOL_VERSION},"action":"{action!s}"'
        f',"boot":{boot},"armings":{armings},"owner":{owner}'
    )
    if action is _STOP:
        line += ',"stop":true'
    if wants:
        line += ',"wants_status":true'
    if watchdog is not None:
        line += f',"watchdog":{_number(watchdog)}'
    if bounds:
        objects = (
            f'{{"kind":"{kind}","channel":{channel},"low":{_number(low)},"high":{_number(high)}}}'
            for kind, channel, low, high in bounds
        )
        line += f',"bounds":[{",".join(objects)}]'
    if command.standby:
        line += f',"standby":{command.standby}'
    if command.fallback is not None:
        line += f',"fallback":{command.fallback}'
    if (gains := command.fallback_gains) is not None:
        line += f',"fallback_gains":{{"first":{gains.first},"values":{_list(gains.values)}}}'
    if command.fallback_bias is not None:
        line += f',"fallback_bias":{_list(command.fallback_bias)}'
    if command.size:
        line += f',"size":{command.size}'
    return (line + "}\n").encode()


def decode_command(data: bytes, with_fallback: bool = True) -> Command:
    document = read_object(data)
    if "mode" in document and "x" in document:
        # A serial port that echoes would otherwise feed a device's watchdog with its own samples.
        raise MalformedMessage("found a sample, expected a command")
    if not with_fallback:
        for key in "fallback", "fallback_gains", "fallback_bias":
            document.pop(key, None)
    get = document.get
    action = choice("action", get("action", "drive"), _ACTIONS)
    if action is _STOP or ("stop" in document and flag("stop", document["stop"])):
        action = _STOP
        document.setdefault("k", 0)
        document.setdefault("u", [])
    u = vector("u", get("u"))
    if not isfinite(sum(u)):
        check_finite("u", u)
    return Command(
        whole_number("k", get("k"), K_MODULUS),
        u,
        action,
        seconds("min_interval", get("min_interval", 0.0)),
        seconds_or_none("timeout", get("timeout")),
        whole_number("boot", get("boot", 0), BOOT_MODULUS),
        whole_number("armings", get("armings", 0), ARMINGS_MODULUS),
        whole_number("owner", get("owner", 0), _LONG_MODULUS),
        "wants_status" in document and flag("wants_status", document["wants_status"]),
        seconds_or_none("watchdog", get("watchdog")),
        tuple(map(_bound, items("bounds", document["bounds"]))) if "bounds" in document else (),
        whole_number("standby", document["standby"], _LONG_MODULUS) if "standby" in document else 0,
        seconds_or_none("fallback", get("fallback"), MAX_FALLBACK),
        _gains_part(document["fallback_gains"]) if "fallback_gains" in document else None,
        _finite("fallback_bias", get("fallback_bias")) if "fallback_bias" in document else None,
        size if type(size := get("size")) is int and size > 0 else 0,
    )


def padded(message: bytes, size: int) -> bytes:
    """With spaces, before the closing brace."""
    return message[:-2].ljust(min(size, MAX_JSON_BYTES) - 2) + message[-2:]


def _gains_part(value: object) -> GainsPart:
    part = table("fallback_gains", value)
    first = whole_number("first", part.get("first"), _SHORT_MODULUS)
    return GainsPart(first, _finite("values", part.get("values")))


def _finite(name: str, value: object) -> Vector:
    values = vector(name, value)
    check_finite(name, values)
    return values


def _bound(value: object) -> Bound:
    bound = table("bounds[...]", value)
    return Bound(
        choice("kind", bound.get("kind"), _BOUND_KINDS),
        whole_number("channel", bound.get("channel"), _SHORT_MODULUS),
        *interval("bounds", bound.get("low"), bound.get("high")),
    )


def _number(value: float | None) -> str:
    return str(value) if value is not None and isfinite(value) else "null"


def _list(values: Vector) -> str:
    numbers = ",".join(map(str, values))
    # Of all numbers, only "inf" and "nan" are spelt with an n.
    return f"[{','.join(map(_number, values)) if 'n' in numbers else numbers}]"


def _pairs(pairs: tuple[Interval, ...]) -> str:
    return f"[{','.join(map(_list, pairs))}]"
