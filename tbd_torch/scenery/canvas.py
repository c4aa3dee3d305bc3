"""A piece of the scenery that holds what some frames of a moving camera show."""

import cv2
import numpy as np

from tbd_torch.scenery.exposure import Probes
from tbd_torch.scenery.filters import Image, Stack
from tbd_torch.scenery.registration import Pose, Poses, displacement

# Each frame's kernel takes up this much motion, in pixels, with no warp.
_STILL = 0.3
# A camera must travel this many pixels before its two layers can be told apart.
_TRAVEL = 4.0


class Canvas:
    """It has the middle frame's scale and direction. For a still camera it is the frame itself."""

    def __init__(self, poses: Poses, frame_shape: tuple[int, ...]) -> None:
        self._frame_size = np.array(frame_shape[::-1])
        self._from_canvas = np.linalg.inv(poses[len(poses) // 2])
        relative = poses @ self._from_canvas
        travel = max(displacement(pose, frame_shape) for pose in relative)
        self.moves, self.has_travelled = travel > _STILL, travel > _TRAVEL
        self._size = self._frame_size
        if self.moves:
            width, height = self._frame_size - 1
            corners = np.linalg.solve(
                relative, [[0, width, 0, width], [0, 0, height, height], [1] * 4]
            )
            low = np.maximum(np.floor(corners[:, :2].min((0, 2))), -self._frame_size)
            high = np.minimum(np.ceil(corners[:, :2].max((0, 2))), 2 * self._frame_size)
            self._size = (high - low + 1).astype(int)
            self._from_canvas = self._from_canvas @ [[1, 0, low[0]], [0, 1, low[1]], [0, 0, 1]]

    def to_frame(self, image: Image, pose: Pose, *, sharp: bool = False) -> Image:
        """An image of the canvas, as the camera sees it. The frame itself is never interpolated."""
        if not self.moves:
            return image
        return cv2.warpAffine(
            image,
            (pose @ self._from_canvas)[:2],
            self._frame_size.tolist(),
            flags=cv2.INTER_CUBIC if sharp else cv2.INTER_LINEAR,
            borderMode=cv2.BORDER_REPLICATE,
        )

    def from_frame(self, image: Image, pose: Pose) -> Image:
        """A frame on the canvas, with NaN around it."""
        if not self.moves:
            return image
        return cv2.warpAffine(
            image,
            (pose @ self._from_canvas)[:2],
            self._size.tolist(),
            flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
            borderValue=(np.nan,),
        )

    def to_frames(self, image: Image, poses: Poses) -> Stack:
        if not self.moves:
            return image[None]
        return np.stack([self.to_frame(image, pose, sharp=True) for pose in poses])

    def from_frames(self, frames: Stack, poses: Poses) -> Stack:
        return np.stack(list(map(self.from_frame, frames, poses))) if self.moves else frames

    def probes_in_frame(self, probes: Probes, pose: Pose) -> Probes:
        if not self.moves:
            return probes
        matrix = (pose @ self._from_canvas)[:2]
        return np.rint(matrix[:, :2] @ probes[::-1] + matrix[:, 2:]).astype(int)[::-1]
