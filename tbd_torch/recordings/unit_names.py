"""The units of time and length, as files spell them."""

import re


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_SECONDS = _spellings(
    {
        "ns nsec nanosecond": 1e-9,
        "us usec microsecond": 1e-6,
        "ms msec millisec millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86400,
    }
)
_MICROMETRES = _spellings(
    {
        "pm": 1e-6,
        "\xe5 angstrom": 1e-4,
        "nm nanometer nanometre": 1e-3,
        "um micron micrometer micrometre": 1,
        "mm millimeter millimetre": 1e3,
        "cm centimeter centimetre": 1e4,
        "m meter metre": 1e6,
    }
)


def seconds_in(unit: object) -> float | None:
    """The length of a unit such as "ms" or "hours since 2020-01-01"; None if it is no time."""
    return _look_up(_SECONDS, str(unit).partition(" since ")[0])


def micrometres_in(unit: object) -> float | None:
    return _look_up(_MICROMETRES, str(unit))


def _look_up(sizes: dict[str, float], unit: str) -> float | None:
    # ImageJ writes the micro sign as an escape.
    name = re.sub(r"\xb5|\u03bc|\\u00b5|\\u03bc", "u", unit.lower()).strip(" .")
    return sizes.get(name) or (sizes.get(name.removesuffix("s")) if len(name) > 3 else None)
