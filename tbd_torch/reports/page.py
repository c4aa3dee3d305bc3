"""The HTML report: one file that holds its data, style and script, and needs no network."""

import base64
import gzip
import json
import math
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from string import Template
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.errors import RecordingError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.reports.film import Film, make_film
from tbd_torch.reports.footage import Footage
from tbd_torch.reports.listing import list_tracks
from tbd_torch.reports.other_times import WholeFrames
from tbd_torch.reports.shading import MASKED_COLOUR, TRACK_COLOURS
from tbd_torch.reports.stacks import Optics
from tbd_torch.tables.table import in_frame_order
from tbd_torch.tables.text import printable

PAGE_BYTES = 9_500_000  # Below 10 MB, with room for the lists and notes that come with the film.
TABLE_BYTES = 1_500_000  # Compressed. For a larger table the page asks for the CSV file.
TABLE_CELLS = 400_000  # More would seldom fit, and take seconds to try.
LONGEST_TEXT, LONGEST_SENTENCE = 40_000, 4000  # Characters.
CAMERA_POINTS = 2000
MOST_LEFT_OUT = 200
SCRIPTS = ("charts.js", "player.js", "download.js", "page.js")
NOTHING_STOOD_OUT = (
    "Nothing stood out from the scenery and the noise for long enough to be a track."
)


class SelfCheck(NamedTuple):
    """What planting objects in the frames showed. What is not a finite number is unknown."""

    intensity: float | None = None  # at which half of the planted objects come back
    snr: float | None = None  # the same, as the SNR in one frame
    false_tracks: float | None = None  # expected in the whole recording
    sentences: Sequence[str] = ()


class Facts(NamedTuple):
    """What the page says of the run. All of it is shown as plain text."""

    title: str
    check: SelfCheck = SelfCheck()
    warnings: Sequence[str] = ()
    model: str = ""  # YAML
    command: str = ""
    why_empty: str = ""  # shown only if there are no tracks
    doubts: Sequence[str] = ()
    left_out: pd.DataFrame | None = None  # rows of tracks, with a `confidence` and a `rival`


def write_report(
    path: PathLike,
    table: pd.DataFrame,
    footage: Footage,
    facts: Facts,
    *,
    psf_sigma: tuple[float, float],
    offsets: Float[np.ndarray, "frames 2"] | None = None,
    wrap: tuple[bool, bool] = (False, False),
    whole: WholeFrames | None = None,
) -> None:
    """Write the page for the tracks in `table`. Pairs are for y, then x.

    Args:
        offsets: In each frame, a position in that frame less the same position in the scenery.
        wrap: The axes whose ends meet.
        whole: The frames with their scenery, which show each track's places at other times.
    """
    if not len(footage):
        raise RecordingError("There are no frames to report on. Give at least one.")
    if offsets is not None and len(offsets) < len(footage):
        raise RecordingError(
            f"There are {len(offsets)} camera offsets for {len(footage)} frames. Give one for each."
        )
    listing = list_tracks(table, footage, Optics(footage.shape, psf_sigma, wrap), offsets, whole)
    content = {
        **listing.content,
        **_texts(facts),
        "table": _table(table),
        "camera": None if offsets is None else _camera(offsets[: len(footage)]),
        "frames": len(footage),
        "firstFrame": footage.first_frame,
        "shape": footage.shape,
        "block": footage.block,
        "psfSigma": [float(sigma) for sigma in psf_sigma],
        "wrap": [bool(wraps) for wraps in wrap],
        "colours": TRACK_COLOURS,
        "maskedColour": MASKED_COLOUR,
    }
    parts = {
        "style": _resource("page.css"),
        "script": "\n".join(map(_resource, SCRIPTS)),
        "content": _json(content),
    }
    film = make_film(listing.stills, PAGE_BYTES - sum(map(len, parts.values())))
    shifts = np.zeros((len(film.frames), 2)) if offsets is None else offsets[film.frames]
    parts["film"] = _json({**film._asdict(), "offsets": np.nan_to_num(shifts).round(2).tolist()})
    parts["notes"] = _json(_film_notes(film, footage) + listing.notes)
    with atomic(path) as scratch:
        scratch.write_bytes(Template(_resource("page.html")).substitute(parts).encode())


def _texts(facts: Facts) -> dict[str, Any]:
    check = facts.check
    figures = {"intensity": check.intensity, "snr": check.snr, "falseTracks": check.false_tracks}
    return {
        "title": _cut(facts.title, LONGEST_SENTENCE),
        "check": {
            name: float(value) if value is not None and math.isfinite(value) else None
            for name, value in figures.items()
        },
        "sentences": _sentences(check.sentences),
        "doubts": _sentences(facts.doubts),
        "warnings": _sentences(facts.warnings),
        "leftOut": _left_out(facts.left_out),
        "model": _cut(facts.model, LONGEST_TEXT),
        "command": _cut(facts.command, LONGEST_TEXT),
        "whyEmpty": _cut(facts.why_empty or NOTHING_STOOD_OUT, LONGEST_SENTENCE),
    }


def _left_out(rows: pd.DataFrame | None) -> dict[str, Any]:
    """The count of the tracks, and the middle row of those that came nearest to being reported."""
    if rows is None or rows.empty:
        return {"count": 0, "tracks": []}
    frames = rows.groupby("particle")["frame"]
    rows = rows.assign(first=frames.transform("min"), last=frames.transform("max"))
    middles = rows[frames.cumcount() == frames.transform("size") // 2]
    listed = middles.nlargest(MOST_LEFT_OUT, "confidence")
    columns = ["first", "last", "y", "x", "confidence", "rival"]
    return {"count": len(middles), "tracks": listed[columns].round(3).to_dict("records")}


def _sentences(texts: Sequence[str]) -> list[str]:
    """Each text once, in order, with how often it came."""
    counts, length = Counter(texts), 0
    lines: list[str] = []
    for text, count in counts.items():
        if length > LONGEST_TEXT:
            return [*lines, f"{len(counts) - len(lines):,} more do not fit in this page."]
        lines.append(_cut(text, LONGEST_SENTENCE) + (f" ({count:,} times)" if count > 1 else ""))
        length += len(lines[-1])
    return lines


def _cut(text: str, longest: int) -> str:
    if len(text) > longest:
        text = (
            f"{text[:longest]}\n[{len(text) - longest:,} more characters do not fit in this page]"
        )
    return printable(text)


def _table(table: pd.DataFrame) -> dict[str, Any]:
    """The whole table if it fits, and totals by which the page knows its file if it does not."""
    packed = None
    if table.size <= TABLE_CELLS:
        text = in_frame_order(table).to_csv(index=False, lineterminator="\n")
        packed = gzip.compress(text.encode(), compresslevel=1, mtime=0)
    return {
        "csv": base64.b64encode(packed).decode() if packed and len(packed) <= TABLE_BYTES else None,
        "rows": len(table),
        "tracks": table["particle"].nunique(),
        "totals": table[["frame", "particle", "y", "x"]].astype(float).sum().to_dict(),
    }


def _camera(offsets: Float[np.ndarray, "frames 2"]) -> dict[str, Any] | None:
    known = np.flatnonzero(np.isfinite(offsets).all(axis=1))
    if not len(known):
        return None
    shown = known[:: math.ceil(len(known) / CAMERA_POINTS)]
    y, x = offsets[shown].astype(float).round(2).T.tolist()
    return {"frames": shown.tolist(), "y": y, "x": x, "span": np.ptp(offsets[known], 0).tolist()}


def _film_notes(film: Film, footage: Footage) -> list[str]:
    notes = []
    if len(footage) < footage.planned:
        notes.append(f"The run stopped after {len(footage):,} of {footage.planned:,} frames.")
    if len(film.frames) < len(footage):
        notes.append(
            f"The player shows {len(film.frames):,} of the {len(footage):,} frames, evenly spaced. "
            "The stacks use every frame."
        )
    if footage.block != (1, 1):
        notes.append("The player averages blocks of {} by {} pixels.".format(*footage.block))
    if film.is_lossy:
        notes.append("The player's pictures are JPEG, so their finest grain is not the data's.")
    return notes


def _json(value: Any) -> str:
    """With no "<", so that no text can end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _resource(name: str) -> str:
    return resources.files("tbd_torch.reports").joinpath(name).read_text(encoding="utf-8")
