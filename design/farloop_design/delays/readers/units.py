"""Units of time, as logs spell them."""

import unicodedata
from functools import lru_cache

UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
"""How many make a second. Dividing by these turns 18 ms into the very same number as 0.018."""

_SPELLINGS = {
    "s": "s sec secs second seconds sek sekunden secondes segundos secondi с сек 秒",
    "ms": "ms msec msecs msek millis millisec millisecond milliseconds millisekunden millisecondes"
    " milisegundos millisecondi мс мсек 毫秒 ミリ秒",
    "us": "us μs usec usecs μsec micros microsec microsecond microseconds mikrosekunden мкс 微秒",
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds nanosekunden нс",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


@lru_cache(maxsize=256)
def unit_named(word: str) -> str | None:
    # NFKC turns the micro sign into μ.
    return _UNIT_OF.get(unicodedata.normalize("NFKC", word).strip().lower().removesuffix("."))
