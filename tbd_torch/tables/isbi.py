"""The XML of the ISBI 2012 particle tracking challenge, whose coordinates are the same as ours."""

from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

import pandas as pd

from tbd_torch.errors import TableError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.tables.cells import Column
from tbd_torch.tables.table import points_of, rows_of_tracks
from tbd_torch.tables.text import printable

CONTEST = "TrackContestISBI2012"


def write_isbi(
    table: pd.DataFrame, path: PathLike, *, scenario: str = "", snr: str = "", density: str = ""
) -> None:
    """Write a track table as the XML of the particle tracking challenge (Chenouard et al., 2014).

    Tracks are in order of id, which the format does not store. The three labels are any text.
    """
    frames, positions = points_of(table)
    labels = {"SNR": snr, "density": density, "scenario": scenario}
    root = ElementTree.Element("root")
    contest = ElementTree.SubElement(
        root, CONTEST, {name: printable(str(label)) for name, label in labels.items()}
    )
    for rows in rows_of_tracks(table):
        track = ElementTree.SubElement(contest, "particle")
        for frame, (y, x) in zip(frames[rows].tolist(), positions[rows].tolist(), strict=True):
            ElementTree.SubElement(track, "detection", t=str(frame), x=str(x), y=str(y), z="0")
    ElementTree.indent(root)
    with atomic(path) as scratch:
        ElementTree.ElementTree(root).write(scratch, encoding="UTF-8", xml_declaration=True)


def isbi_columns(text: str, path: Path) -> list[Column]:
    """The detections of an ISBI file, with tracks numbered in the order in which they come."""
    # Unlike ElementTree, expat knows the line of each element.
    parser = expat.ParserCreate()
    seen = {CONTEST: 0, "particle": 0}
    cells: dict[str, list[str]] = {"frame": [], "particle": [], "y": [], "x": []}
    lines: list[int] = []
    skipped_lines = text[: text.index("<")].count("\n")

    def read_element(name: str, attributes: dict[str, str]) -> None:
        if name in seen:
            seen[name] += 1
        elif name == "detection":
            lines.append(skipped_lines + parser.CurrentLineNumber)
            cells["particle"].append(str(seen["particle"] - 1))
            for heading, attribute in (("frame", "t"), ("y", "y"), ("x", "x")):
                cells[heading].append(attributes.get(attribute, "").strip())

    def refuse_entity(*_: object) -> None:
        raise TableError(f"{path} declares XML entities, which tracks never need. Remove them.")

    parser.StartElementHandler = read_element
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise TableError(
            f"{path}, line {skipped_lines + error.lineno}: {expat.ErrorString(error.code)}. "
            "The XML is damaged or cut short: export it again."
        ) from error
    if seen[CONTEST] != 1:
        raise TableError(
            f"{path} is XML with {seen[CONTEST]} <{CONTEST}> elements, not one. "
            "Export the tracks in the ISBI challenge format, or their spots as CSV."
        )
    return [Column(heading, column, lines, path) for heading, column in cells.items()]
