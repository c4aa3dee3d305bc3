"""TBD-MB (Vo, Vo, Pham and Suter, 2010): a particle filter for each object, blind to the others."""

from jaxtyping import Bool
from torch import Tensor

from tbd_torch.baselines.neighbours import duplicates
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.inference.tracker import Tracker


class MultiBernoulli(Tracker):
    """With `schedule="independent"` no object hears of another, so several may follow one spot.

    `merge_distance` then keeps one of them.
    """

    def keep(self, estimates: Estimates) -> Bool[Tensor, " objects"]:
        unique = ~duplicates(estimates, self.options.merge_distance)
        known = super().keep(estimates)
        return unique if known is None else unique & known
