"""What the experiments share: their arguments, and the way to the outside scenes and recordings."""

import argparse
import importlib.util
import sys
from pathlib import Path
from types import ModuleType

CHECKOUT = Path(__file__).resolve().parents[1]
SHARED = CHECKOUT.parent / "shared"


def argument_parser(purpose: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=purpose)
    parser.add_argument("--quick", action="store_true", help="a rough run, written to runs/")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR")
    return parser


def output_folder(name: str, arguments: argparse.Namespace) -> Path:
    """A quick run must not replace the committed results."""
    usual = CHECKOUT / ("runs" if arguments.quick else "experiments/results") / name
    folder = arguments.output or usual
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def load_yardstick() -> ModuleType:
    """The simulator, clips and scores written apart from the product. Without them, skip."""
    path = SHARED / "yardstick" / "scenes.py"
    if not path.is_file():
        print(f"Skipped: this experiment needs {path}.")
        sys.exit(0)
    spec = importlib.util.spec_from_file_location("yardstick_scenes", path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
