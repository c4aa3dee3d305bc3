"""What the headings of a table mean."""

import re

# The spellings of each of our columns, best first: TrackMate has both TRACK_ID and a spot's ID.
SPELLINGS = {
    "frame": ("frame", "framenumber", "frameindex", "frameid"),
    "particle": ("particle", "trackid", "particleid", "objectid", "track", "id"),
    "y": ("y", "positiony"),
    "x": ("x", "positionx"),
}
PIXEL_UNITS = frozenset({"px", "pix", "pixel", "pixels"})

_WITH_UNIT = re.compile(r"(.+?)\s*[(\[](.*)[)\]]|([xy])[ _](px|pix|pixels?|[num\xb5\u03bc]?m)")


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split "Position X (um)" into "positionx" and "um". The unit may be empty."""
    name, unit = heading.lower().lstrip("#").strip(), ""
    if match := _WITH_UNIT.fullmatch(name):
        name, unit = (part for part in match.groups() if part is not None)
    return re.sub(r"[\s_.\-\u200b\ufeff]", "", name), unit.strip("- ")


def places_of(column: str, headings: list[str]) -> list[int]:
    """Where `headings` hold the best of their spellings of our `column`."""
    names = [name_and_unit(heading)[0] for heading in headings]
    best = next((spelling for spelling in SPELLINGS[column] if spelling in names), None)
    places = [place for place, name in enumerate(names) if name == best]
    # A file may give its positions twice, in pixels and in a physical unit.
    units = {place: name_and_unit(headings[place])[1] for place in places}
    in_pixels = [place for place in places if units[place] in PIXEL_UNITS]
    return in_pixels or [place for place in places if not units[place]] or places
