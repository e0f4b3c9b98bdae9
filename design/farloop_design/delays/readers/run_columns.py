"""The columns of a run log: the names that its writer gives them, and how they are found again."""

import re
from collections.abc import Collection, Iterable, Sequence

from farloop_design.delays.readers.run_events import Event, events_of

COLUMNS = ("k", "t_s", "rtt_s", "interval_s", "outcome", "late_rtt_s")
PROBE_COLUMNS = ("arrival_s", "unix_time_s", "breaks", "resumes", "every_s")
"""A probe's last. Only a paced one has `every_s`."""
_OF_A_SIGNAL = re.compile("(applied|excitation|reference)[_ ](.+)", re.IGNORECASE)


def unlike(names: Iterable[str], taken: Collection[str]) -> list[str]:
    """Underscores are added to all, for as long as any of them is taken."""
    names = list(names)
    while not set(taken).isdisjoint(names):
        names = [f"{name}_" for name in names]
    return names


def last_columns(states: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """Those after the commands."""
    names = (f"{kind}_{name}" for kind in ("applied", "excitation") for name in inputs)
    return unlike(names, [*states, *inputs])


def is_reserved(name: str, columns: Sequence[str]) -> bool:
    """Whether a signal's column of this name could be taken for another."""
    is_ours = _OF_A_SIGNAL.fullmatch(name) or key(name).rstrip("_") in ("", "fallback", *COLUMNS)
    return bool(is_ours) or key(name) in map(key, columns)


def key(title: str) -> str:
    """As we wrote it, before anyone tidied the header."""
    return re.sub(r" \(.*\)", "", title).lower().replace(" ", "_")


def unguarded(text: str) -> str:
    """The apostrophe only keeps a spreadsheet from running the text as a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", text)


class Header:
    """What each column holds, by its place, since a state may be called K or T_s."""

    def __init__(self, titles: list[str], events: list[Event]) -> None:
        self._names, self._keys = list(map(unguarded, titles)), list(map(key, titles))
        self._start = next(iter(events_of(events, "start")), {})
        given = (self._start.get(kind) for kind in ("states", "inputs"))
        self._rigs_own = [name for each in given if isinstance(each, list) for name in each]
        self.own = {name: self._keys.index(name) for name in COLUMNS if name in self._keys}
        self.probe = self._of_probe()
        self.law = {} if self.probe else self._of_law(events)
        """The name of each signal of a user's law."""
        rest = [i for i in range(len(titles)) if i not in (*self.probe, *self.law)]
        kinds = {place: self._kind(place) for place in rest}
        self.command = max(place for place in rest if kinds[place][0] == "signals")
        """The last input's."""
        self.rig = {i: kinds[i] for i in rest if titles[i] and i not in self.own.values()}
        """The field of a `RunRecord` that each belongs in, and its state or input."""

    def _added(self, names: Sequence[str]) -> list[int]:
        """The places of those that `unlike` made of these names."""
        places = {k: i for i, k in enumerate(self._keys) if self._names[i] not in self._rigs_own}
        first = max((k for k in places if k.rstrip("_") == names[0]), key=len, default="")
        wanted = [name + first.removeprefix(names[0]) for name in names]
        return [places[name] for name in wanted if name in places]

    def _of_probe(self) -> list[int]:
        if self._start and "every_s" not in self._start:  # A law may use these names too.
            return []
        is_whole = len(self._added(PROBE_COLUMNS[:-1])) == len(PROBE_COLUMNS) - 1
        return self._added(PROBE_COLUMNS) if is_whole else []

    def _of_law(self, events: list[Event]) -> dict[int, str]:
        """Without the events, they are all that follow our own."""
        names, keys = self._names, self._keys
        if events:
            named = [event.get("columns") for event in events_of(events, "signals")]
            columns = named[-1] if named and isinstance(named[-1], dict) else {}
            return {names.index(title): name for name, title in columns.items() if title in names}
        ours = [i for i, name in enumerate(names) if is_reserved(name, ())]
        is_as_written = tuple(keys[: len(COLUMNS)]) == COLUMNS and len(ours) > len(COLUMNS) + 2
        is_ours_last = is_as_written and keys[ours[-1]].startswith(("fallback", "reference"))
        return dict(list(enumerate(names))[ours[-1] + 1 :]) if is_ours_last else {}

    def _kind(self, place: int) -> tuple[str, str]:
        name = self._names[place]
        if name not in self._rigs_own and (match := _OF_A_SIGNAL.fullmatch(name)):
            # The longest, since an input's own name may end in an underscore.
            fits = [n for n in self._names if n and re.fullmatch(f"{re.escape(n)}_*", match[2])]
            if fits:
                return match[1].lower(), max(fits, key=len)
        is_mark = self._keys[place].startswith("fallback") and place in self._added(["fallback"])
        return ("fallback", "") if is_mark else ("signals", name)
