"""Choosing one array from a file that can hold several."""

from collections.abc import Mapping
from pathlib import Path

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.stack import Request, describe_shape

MAX_LISTED = 20

Shapes = Mapping[str, tuple[int, ...]]


def choose_array(path: Path, shapes: Shapes, request: Request) -> tuple[str, tuple[str, ...]]:
    """The name of the requested or only plausible numeric array, and a note if it was chosen."""
    if not shapes:
        raise RecordingError(
            f"{path} holds no numeric array. Save the frames as one array of numbers."
        )
    if request.dataset is not None:
        name = request.dataset.strip("/")
        if name not in shapes:
            raise RecordingError(
                f"{path} holds no numeric array named '{request.dataset}'. "
                f"Set recording.dataset to one of: {_listing(shapes)}."
            )
        return name, ()

    plausible = _plausible(shapes, request.single_image)
    if len(plausible) > 1:
        remedy = (
            "Save the image in a file of its own"
            if request.single_image
            else "Choose one with recording.dataset"
        )
        raise RecordingError(f"{path} holds several arrays: {_listing(plausible)}. {remedy}.")
    (name,) = plausible
    note = f"Read '{name}', the only array shaped like frames; recording.dataset picks another."
    return name, (note,) if len(shapes) > 1 else ()


def _plausible(shapes: Shapes, single_image: bool) -> Shapes:
    """Stacks if there are any, else images, else everything."""
    # Axes of length 1 do not count, because MATLAB stores scalars and vectors as matrices.
    ranks = {name: sum(length > 1 for length in shape) for name, shape in shapes.items()}
    stacks = {name: shapes[name] for name, rank in ranks.items() if rank > 2}
    images = {name: shapes[name] for name, rank in ranks.items() if rank == 2}
    return (images or stacks or shapes) if single_image else (stacks or images or shapes)


def _listing(shapes: Shapes) -> str:
    names = sorted(shapes, key=lambda name: -len(shapes[name]))
    entries = [f"'{name}' ({describe_shape(shapes[name])})" for name in names[:MAX_LISTED]]
    if len(names) > MAX_LISTED:
        entries.append(f"and {len(names) - MAX_LISTED} more")
    return ", ".join(entries)
