"""Track a video as it plays: python examples/live_video.py movie.mp4

A number in place of the file, such as 0, opens that camera.
"""

import sys
import time
from collections.abc import Iterator

import cv2
import numpy as np

import tbd_torch


def playing(source: str) -> Iterator[np.ndarray]:
    """Grey frames, none of them before its time."""
    video = cv2.VideoCapture(int(source) if source.isdigit() else source)
    if not video.isOpened():
        sys.exit(f"Cannot open {source}. Give a video file, or the number of a camera.")
    due, period = time.monotonic(), 1 / (video.get(cv2.CAP_PROP_FPS) or 30)
    try:
        while (frame := video.read()[1]) is not None:
            time.sleep(max(due - time.monotonic(), 0))
            due += period
            yield cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY)
    finally:
        video.release()


def main(source: str) -> None:
    for rows in tbd_torch.track_live(playing(source)):
        for row in rows.itertuples():
            place = f"y={row.y:.1f} x={row.x:.1f}"
            print(f"frame {row.frame}: track {row.particle} at {place} ({row.confidence:.2f})")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
