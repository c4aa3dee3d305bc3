"""The arguments of `tbd-torch`. Nothing heavy is imported until a command runs."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import TextIO

from tbd_torch.errors import TbdError, TbdWarning
from tbd_torch.runtime import starting_up

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141  # as for a program that SIGPIPE ends


def main(argv: Sequence[str] | None = None) -> int:
    """With no `argv` this is the program itself, and the process is ours to set up."""
    arguments = parse(_parser(), sys.argv[1:] if argv is None else argv)
    return exit_status(lambda: _run(arguments, is_program=argv is None))


def exit_status(work: Callable[[], object]) -> int:
    """Do the work, and give its errors and warnings a line each."""
    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            work()
            sys.stdout.flush()
        except TbdError as error:
            print(f"tbd-torch: error: {error}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt as interrupt:
            print(f"tbd-torch: interrupted. {interrupt}".strip(), file=sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:
            # The reader has had enough, as `head` does. Python would flush once more at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
    return 0


def parse(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """The arguments, in which overrides may stand before, between or after the options."""
    arguments, rest = parser.parse_known_args(argv)
    if rest and ("overrides" not in arguments or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        arguments.overrides += rest
    return arguments


def parse_overrides(
    program: str, purpose: str, argv: Sequence[str], *, flags: bool = True
) -> argparse.Namespace:
    """For a program beside ours that takes only overrides and Hydra's flags."""
    parser = argparse.ArgumentParser(program, description=purpose)
    _add_overrides(parser, flags)
    return parse(parser, argv)


def _run(arguments: argparse.Namespace, is_program: bool) -> None:
    with starting_up() if is_program else nullcontext():
        if "overrides" in arguments:
            from tbd_torch.cli.configuring import configure

            if not configure(arguments):
                return
        command = importlib.import_module(f"tbd_torch.cli.{arguments.command.replace('-', '_')}")
    command.run(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tbd-torch", description="Track objects that are too faint to detect in one frame."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    track = command("track", "find the tracks in a recording")
    track.usage = "%(prog)s RECORDING [-o CSV] [options] [key=value ...]"
    track.epilog = "RECORDING is a file, a folder of images or a glob. With -m, give any number."
    track.add_argument("-o", "--output", help="default: tracks.csv; with -m, a folder")
    track.add_argument("--truth", metavar="CSV", help="labels to score the tracks against")
    track.add_argument("--model", help="a model.yaml to use as it is, in place of calibrating")
    track.add_argument("--animation", metavar="FILE", help="also draw a .gif or .mp4 with trails")
    track.add_argument("--no-report", action="store_true", help="write no .html page")

    score = command("score", "compare tracks with the truth: GOSPA and F1")
    score.add_argument("tracks")
    score.add_argument("truth")
    score.add_argument("--frames", type=int, help="frames to average over; default: to the last")
    score.add_argument("--gospa-cutoff", type=float, default=1.0, help="pixels; default: 1")
    score.add_argument("--f1-cutoff", type=float, default=3.0, help="pixels; default: 3")
    score.add_argument("--pixel-size", type=float, help="for a TrackMate table in physical units")

    simulate = command("simulate", "write frames.npy and truth.csv")
    simulate.add_argument("-o", "--output", metavar="DIR", help="required")

    train = command("train", "learn a model from simulated scenes, or from a RECORDING given first")
    train.add_argument("-o", "--output", metavar="DIR", help="required")
    train.add_argument("--truth", metavar="CSV", help="labels for the recording")
    train.add_argument("--model", help="a model.yaml to start from")

    clutter = command("train-clutter", "fine-tune the clutter network on a recording")
    clutter.add_argument("recording")
    clutter.add_argument(
        "-o", "--output", default="clutter.safetensors", help="default: %(default)s"
    )
    clutter.add_argument("--truth", metavar="CSV", help="labels; without them objects are planted")
    clutter.add_argument("--steps", type=int, default=300, help="default: %(default)s")

    evaluate = command("evaluate", "score a tracker on Monte Carlo trials")
    evaluate.add_argument("-o", "--output", metavar="DIR", help="default: a new folder in runs/")
    evaluate.add_argument("--model", help="a model.yaml to evaluate")

    gather = command("gather", "collect a sweep into one table and one figure")
    gather.add_argument("sweep", metavar="DIR")

    demo = command("demo", "simulate, train briefly, track, score and draw")
    demo.add_argument("-o", "--output", default="runs/demo", metavar="DIR")

    for sweeps in (track, train, evaluate):
        sweeps.add_argument("-m", "--multirun", action="store_true", help="sweep the overrides")
    for takes_overrides in (track, simulate, train, clutter, evaluate, demo):
        _add_overrides(takes_overrides)
    return parser


def _add_overrides(parser: argparse.ArgumentParser, flags: bool = True) -> None:
    parser.add_argument("overrides", nargs="*", metavar="key=value", help="see docs/reference.md")
    if not flags:
        return
    hydra = parser.add_argument_group("as in any Hydra program")
    hydra.add_argument("-c", "--cfg", choices=("job", "hydra", "all"), help="only print the config")
    hydra.add_argument("-p", "--package", metavar="KEY", help="the part that --cfg prints")
    hydra.add_argument("--resolve", action="store_true", help="--cfg job always resolves")
    hydra.add_argument("-cd", "--config-dir", metavar="DIR", help="holds experiment/NAME.yaml")


def show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    if issubclass(category, TbdWarning):
        print(f"tbd-torch: warning: {message}", file=sys.stderr)
    else:
        print(warnings.formatwarning(message, category, filename, lineno), end="", file=sys.stderr)
