"""What a mean of frames does not show clearly, or not steadily, is no scenery.

The mean holds a share of each frame's noise, and the trail of every slow object. Subtracting those
adds noise, and takes away the faint objects' own light. So the mean's detail is kept, as by a
Wiener filter, only where its local energy exceeds what noise and passing objects explain.
"""

import numpy as np

from tbd_torch.scenery.exposure import smooth_level
from tbd_torch.scenery.filters import Image, Stack, blur, matched

_LEVEL_REACH = 8.0  # pixels: anything smoother is kept whole
# The detail is judged as single pixels, as spots, and as a fine and a coarse texture. For each: the
# filter's width, the width over which its energy is pooled, and the energy that noise hardly ever
# reaches, in units of the noise's mean.
_SCALES = ((0.1, 0.1, 16.0), (1.3, 1.5, 6.0), (0.1, 6.0, 1.2), (1.3, 6.0, 1.8))
# The factor by which noise alone may make a place vary more than its surroundings.
_CHANCE = 1.6
# What is there for a share f of the time varies by (1 - f) / f of its mean's energy. With this
# weight on the variation, it counts as passing up to f = 3 / 4.
_PASSING = 3.0
# The SNR of a trail in the mean, against one frame's noise. Brighter ones are left to `residents`.
_FAINT = 3.0


def no_scenery(layer: Image, noise: float, views: Image | float, parts: Stack) -> Image:
    """What to leave out of a `layer`, the mean of so many `views` with this `noise` deviation.

    `parts` are the residual's smoothed means over some parts of the time.
    """
    detail = layer - smooth_level(layer, _LEVEL_REACH)
    scores = detail * np.sqrt(views, dtype=np.float32) / np.float32(noise)
    variation = parts.var(0)
    variation /= np.maximum(smooth_level(variation, 2 * _LEVEL_REACH), 1e-30)
    unsteady = (len(parts) - 1) * np.maximum(blur(variation, 1.5) - _CHANCE, 0)
    unsteady *= np.square(matched(scores, (1.3, 1.3))) < _FAINT**2 * views
    share = np.ones_like(layer)
    for width, pool, beyond_noise in _SCALES:
        energy = np.square(matched(scores, (width, width)))
        # A trail's pixels are correlated, so one of them holds that much less than a spot's filter.
        passing = _PASSING * unsteady * min(1.0, max(width, 0.3) ** 2 / 1.3**2)
        energy -= np.minimum(passing, np.maximum(energy - 1, 0))
        if pool > _LEVEL_REACH / 2:  # a star says nothing of the texture around it
            undecided = (share == 1).astype(np.float32)
            energy = blur(energy * undecided, pool) / (blur(undecided, pool) + 1e-6)
        else:
            energy = blur(energy, pool)
        share = np.minimum(share, np.square(beyond_noise / np.maximum(energy, beyond_noise)))
    return share * detail
