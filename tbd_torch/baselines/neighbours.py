"""Finding the objects of one sequence that lie close together."""

import numpy as np
import scipy
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, Index
from tbd_torch.models.state import POSITION

Positions = Float[Tensor, "objects 2"]


def stacked(position: Positions, sequence: Index, gap: float) -> Float[np.ndarray, "objects 3"]:
    """Points in one space, where the sequences are planes more than `gap` apart."""
    planes = sequence.cpu().numpy() * 2.0 * gap
    return np.column_stack([position.detach().cpu().numpy(), planes])


def close_pairs(position: Positions, sequence: Index, distance: float) -> Int[Tensor, "2 pairs"]:
    """The rows of every pair within `distance`, the lower row first."""
    tree = scipy.spatial.KDTree(stacked(position, sequence, distance))
    return torch.as_tensor(
        tree.query_pairs(distance, output_type="ndarray").T, device=position.device
    )


def duplicates(estimates: Estimates, distance: float) -> Bool[Tensor, " objects"]:
    """Merging: the objects within `distance` of one that outranks them.

    The likelier of two wins, but between two that are both near certain the elder does, so that
    a bright object keeps its id and its settled velocity.
    """
    outranked = torch.zeros_like(estimates.sequence, dtype=torch.bool)
    if distance:
        elder, younger = close_pairs(estimates.mean[:, POSITION], estimates.sequence, distance)
        rank = estimates.existence.clamp(max=0.9)
        outranked[torch.where(rank[elder] >= rank[younger], younger, elder)] = True
    return outranked
