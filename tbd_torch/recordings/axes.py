"""Deciding what each axis of a stored array means.

Users write the letters of `USER_LETTERS`. Files may also give `s` for colour samples, as opposed
to unrelated channels, and `?` for an axis that they do not name. `1` marks one that is dropped.
"""

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.stack import Request, Stack, describe_shape

USER_LETTERS = {
    "t": "time",
    "y": "row",
    "x": "column",
    "c": "channel",
    "i": "real and imaginary",
}
LEGEND = ", ".join(f"{letter} {meaning}" for letter, meaning in USER_LETTERS.items())
COLOUR_LENGTHS = (3, 4)


def resolve_axes(
    name: str, stack: Stack, request: Request, *, is_file: bool
) -> tuple[str, tuple[str, ...]]:
    """One of `tyxcsi1` for each axis, none but `1` twice, and the assumptions behind them."""
    subject = f"{name} ({describe_shape(stack.shape)})"
    if len(stack.shape) < 2:
        raise RecordingError(
            f"{subject} has too few dimensions. Frames need rows and columns: "
            "reshape it to (time, row, column)."
        )
    if 0 in stack.shape:
        raise RecordingError(f"{subject} is empty. Give at least one frame with pixels in it.")
    if request.axes is not None:
        return _given_axes(subject, stack.shape, request.axes), ()
    if stack.axes is not None:
        return _declared_axes(subject, stack.shape, stack.axes, request)

    axes = _customary_axes(subject, stack.shape, stack.customary_axes)
    # (time, row, column) is the documented convention, unless the last axis could be colours.
    could_be_colour = is_file and stack.shape[-1] in COLOUR_LENGTHS
    if "t" not in axes or (axes == "tyx" and not could_be_colour):
        return axes, ()
    order = ", ".join(USER_LETTERS[letter] for letter in axes if letter != "1")
    return axes, (
        f"The axes ({describe_shape(stack.shape)}) are not named; assumed ({order}). "
        "Set recording.axes if that is wrong.",
    )


def _given_axes(subject: str, shape: tuple[int, ...], given: str) -> str:
    letters = given.lower() if "t" in given.lower() else given.lower().replace("z", "t")
    if len(set(letters)) < len(letters) or not {"y", "x"} <= set(letters) <= set(USER_LETTERS):
        raise RecordingError(
            f"recording.axes={given} is not valid. Give one letter for each axis, "
            f"with y and x among them and none twice: {LEGEND}."
        )
    axes = letters if len(letters) == len(shape) else _spread_over_long_axes(letters, shape)
    if axes is None:
        raise RecordingError(
            f"recording.axes={given} names {len(letters)} axes, but {subject} has {len(shape)} "
            f"dimensions. Give one letter for each: {LEGEND}."
        )
    if "i" in axes and shape[axes.index("i")] != 2:
        raise RecordingError(
            f"recording.axes={given} puts the real and imaginary parts on an axis of {subject} "
            "whose length is not 2. Correct recording.axes."
        )
    if "c" in axes and shape[axes.index("c")] in COLOUR_LENGTHS and "i" not in axes:
        return axes.replace("c", "s")
    return axes


def _declared_axes(
    subject: str, shape: tuple[int, ...], declared: str, request: Request
) -> tuple[str, tuple[str, ...]]:
    axes = "".join(
        "1" if length == 1 and letter not in "yx" else letter
        for letter, length in zip(declared, shape, strict=True)
    )
    others = [letter for letter in axes if letter not in "yxs1"]
    notes: tuple[str, ...] = ()
    # tifffile labels the first axis of a plain stack as channels in ImageJ and OME files.
    could_be_time = "z?" if request.channel is not None else "z?c"
    for letter in could_be_time:
        if "t" not in axes and letter in others and (letter != "c" or others == ["c"]):
            axes = axes.replace(letter, "t", 1)
            kind = {"z": "Z", "?": "unnamed", "c": "channel"}[letter]
            notes = (
                f"No axis is marked as time; assumed that the {kind} axis is. "
                "Set recording.axes if that is wrong.",
            )
    named = axes.replace("1", "").replace("s", "c")
    if len(set(named)) < len(named) or not {"y", "x"} <= set(named) <= set("tyxc"):
        raise RecordingError(
            f"{subject} has the axes '{declared}', which are not one series of 2-D frames. "
            f"Name them with recording.axes ({LEGEND}), where c with recording.channel picks "
            "one plane of an extra axis; or save a projection."
        )
    return axes, notes


def _customary_axes(subject: str, shape: tuple[int, ...], custom: str) -> str:
    if len(shape) <= 3:
        return custom if len(shape) == 3 else "yx"
    axes = _spread_over_long_axes(custom, shape) or _spread_over_long_axes("yx", shape)
    if axes is None:
        example = "yxct" if custom == "yxt" else "tyxc"
        raise RecordingError(
            f"{subject} has {len(shape)} dimensions, and does not say what they are. "
            f"Name them with recording.axes, such as {example} ({LEGEND})."
        )
    return axes


def _spread_over_long_axes(letters: str, shape: tuple[int, ...]) -> str | None:
    """`letters` on the axes longer than 1, if there is just one for each."""
    if sum(length > 1 for length in shape) != len(letters):
        return None
    remaining = iter(letters)
    return "".join(next(remaining) if length > 1 else "1" for length in shape)
