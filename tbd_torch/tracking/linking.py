"""The broad share of the objects: spots of any size, brightness and speed, linked into chains.

Particles cannot cover a step of twenty pixels, nor a Gaussian a spot of any shape. But an object
that the model does not describe can only be found if single frames show it, and then global
nearest-neighbour association with track scores is enough (Blackman and Popoli, 1999).

Places are complex numbers, y + ix.
"""

import math
from collections import defaultdict

import numpy as np
import scipy
from jaxtyping import Complex, Float

from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.spots import DOUBTFUL, Spots, brightness_odds, place_error

# A track table's columns, and then the spot's width.
Row = list[float]

_DETECTED, _DIES = 0.8, 0.02  # the chances that a frame shows an object, and that it is the last
_LONGEST_GAP = 5
_CONFIRMED = 8.0  # the score from which a chain's rows are given out
_MOST_GAIN = 5.0  # of one spot: its errors repeat in the next frame
_FIRST_STEP = 4.0  # pixels: the scale of a new object's step, whose tail is heavy
_MEMORY = 6  # frames over which a chain's step and scatter are averaged
_PARTNERS = 4  # the earlier spots with which a new one may start a chain
# The scales of the change in the logarithms of a spot's width and flux, from frame to frame.
_APPEARANCE = np.array([0.4, 0.8])

_CHAIN = np.dtype(
    [
        ("name", int),
        ("place", complex, 2),  # the last spot's, carried along with the scene and on the detector
        ("velocity", complex, 2),  # through the scene, and over the detector
        ("scatter", float, 4),  # of each prediction: moving or still, in each of those two
        ("appearance", float, 2),
        ("sign", float),
        ("age", float),  # the time since the last spot
        ("misses", int),
        ("count", int),
        ("score", float),  # the log likelihood ratio against unrelated spots
        ("best", float),
        # Of a spot's gain, what it owes to the rarity of flashes. That earns no score, or bright
        # flashes would join into a chain however far apart they are.
        ("unearned", float),
        ("spots", int, 2),  # the numbers of the first and the last, in their frames
        ("rows", float, (2, 11)),  # the first and the last
    ]
)


class Linker:
    """`push` each frame in order. `rows` then holds those of the confirmed chains, by frame.

    `share` is the chance that a spot is a new object. `scale` turns a flux into an intensity.
    No row is added to a frame once `delay` more have come.
    """

    def __init__(self, share: float, polarity: str, scale: float, delay: int) -> None:
        self._share, self._scale, self._delay = share, scale, delay
        self._unwanted = {"bright": -1, "dark": 1, "both": 0}[polarity]  # the sign
        self._chains = self._pairs = self._singles = np.zeros(0, _CHAIN)
        self._waiting: dict[int, list[Row]] = {}  # rows that the score has not yet paid for
        self._frame = self._next_name = 0
        self.rows: dict[int, list[Row]] = defaultdict(list)

    def push(self, observation: Observation) -> None:
        spots, image = observation.spots, observation.residual.image
        spots = spots._replace(odds=spots.odds + brightness_odds(spots.score))
        spots = spots.where((spots.odds > DOUBTFUL) & (np.sign(spots.flux) != self._unwanted))
        new = self._of(spots)
        # The density of spots that are no continuation: new objects, and clutter like this spot.
        density = (1 + scipy.special.expit(spots.odds).sum()) / image.size
        rival = np.log(density * (self._share + np.exp(-spots.odds)))
        new["unearned"] = np.maximum(math.log(density) - rival, 0)
        for chains in (self._chains, self._pairs, self._singles):
            _carry(chains, observation)
        is_blank = not len(new) and bool(np.isnan(image).all())
        free = self._continue(new, rival, is_blank)
        if not is_blank:
            self._start(new[free], rival[free])
        self._release(image.shape)
        self._frame += 1

    def _of(self, spots: Spots) -> np.ndarray:
        """A chain of one spot for each."""
        new, count = np.zeros(len(spots.odds), _CHAIN), len(spots.odds)
        new["place"], new["scatter"] = (spots.places @ [1, 1j])[:, None], _FIRST_STEP**2
        new["appearance"] = np.log(np.column_stack([spots.width, np.abs(spots.flux)]))
        new["sign"], new["count"] = np.sign(spots.flux), 1
        new["spots"] = np.arange(count)[:, None]
        error = place_error(spots.width, spots.snr)
        row = [np.full(count, self._frame), 0 * error, spots.places, np.zeros((count, 2))]
        row += [spots.flux * self._scale, 0 * error, error, error, spots.width]
        new["rows"] = np.column_stack(row)[:, None]
        return new

    def _continue(self, new: np.ndarray, rival: np.ndarray, is_blank: bool) -> np.ndarray:
        """Give the spots to the chains, and return which of them are left."""
        chains, free = self._chains, np.ones(len(new), bool)
        if not len(chains):
            return free
        gains = _log_density(chains, new) - rival
        alive = math.log(1 / _DIES) + math.log(1 - _DETECTED) * chains["misses"]
        alive = scipy.special.expit(np.minimum(alive, chains["score"] - _CONFIRMED / 2))
        benefit = np.maximum(gains + np.log(alive / (1 - _DETECTED * alive))[:, None], 0)
        own, theirs = scipy.optimize.linear_sum_assignment(benefit, maximize=True)
        own, theirs = (index[benefit[own, theirs] > 0] for index in (own, theirs))
        for chain, spot in zip(chains[own], new[theirs], strict=True):
            if chain["age"] and self._waiting[chain["name"]]:
                _bridge(self._waiting[chain["name"]], spot["place"][0] - chain["place"][0])
        is_missed = np.ones(len(chains), bool)
        is_missed[own] = free[theirs] = False
        chains["misses"] += is_missed * (not is_blank)
        chains["score"] += is_missed * (not is_blank) * math.log(1 - _DETECTED)
        chains[own] = _extended(chains[own], new[theirs], gains[own, theirs])
        for chain, row, missed in zip(
            chains, chains["rows"][:, 1].tolist(), is_missed, strict=True
        ):
            if missed:  # a row with no existence, until a later spot places it
                place = chain["place"][0]
                row[0], row[2], row[3], row[7] = self._frame, place.real, place.imag, -1
            self._waiting[chain["name"]].append(row)
        return free

    def _start(self, new: np.ndarray, rival: np.ndarray) -> None:
        """Three spots in a row start a chain, the likeliest three first."""
        pairs, singles = self._pairs, self._singles
        if not len(new):
            self._pairs, self._singles = new, new.copy()
            return
        gains = _log_density(pairs, new) - rival
        totals = gains + pairs["score"][:, None]
        used: list[set[int]] = [set(), set(), set()]
        started = []
        for flat in np.argsort(-totals, axis=None)[: (totals > 0).sum()].tolist():
            pair, spot = divmod(flat, len(new))
            members = (*pairs["spots"][pair].tolist(), int(new["spots"][spot, 0]))
            if not any(member in taken for member, taken in zip(members, used, strict=True)):
                for member, taken in zip(members, used, strict=True):
                    taken.add(member)
                started.append((pair, spot))
        if started:
            own, theirs = np.array(started).T
            chains = _extended(pairs[own], new[theirs], gains[own, theirs])
            chains["name"] = self._next_name + np.arange(len(chains))
            for chain, earlier in zip(chains, pairs["rows"][own], strict=True):
                earlier[:, 4:6] = chain["rows"][1, 4:6]
                self._waiting[chain["name"]] = [*earlier.tolist(), chain["rows"][1].tolist()]
            self._chains = np.concatenate([self._chains, chains])
            self._next_name += len(chains)

        singles = singles[~np.isin(singles["spots"][:, 0], list(used[1]))]
        is_free = ~np.isin(new["spots"][:, 0], list(used[2]))
        self._singles, self._pairs = new[is_free], new[:0]
        if len(singles) and is_free.any():
            gains = _log_density(singles, self._singles) - rival[is_free]
            own = np.argsort(-gains, axis=0)[:_PARTNERS].ravel()
            theirs = np.arange(len(own)) % len(self._singles)
            pairs = _extended(singles[own], self._singles[theirs], gains[own, theirs])
            self._pairs = pairs[pairs["score"] > -_MOST_GAIN]

    def _release(self, shape: tuple[int, ...]) -> None:
        """A chain's rows count once its score is at a new height. So it ends at its best."""
        chains = self._chains
        for chain in chains[chains["score"] > np.maximum(chains["best"], _CONFIRMED)]:
            for row in self._waiting[chain["name"]]:
                row[1], row[7] = chain["name"], scipy.special.expit(chain["score"])
                if row[0] >= self._frame - self._delay:
                    self.rows[int(row[0])].append(row)
            self._waiting[chain["name"]] = []
        chains["best"] = np.maximum(chains["best"], chains["score"])
        ahead = chains["place"][:, 0] + chains["velocity"][:, 0] * chains["age"]
        is_inside = (np.abs(ahead.real - shape[0] / 2) < shape[0] / 2 + 1) & (
            np.abs(ahead.imag - shape[1] / 2) < shape[1] / 2 + 1
        )
        goes_on = (chains["misses"] <= _LONGEST_GAP) & (is_inside | (chains["misses"] < 2))
        goes_on &= chains["score"] > chains["best"] - 3 * _MOST_GAIN
        for name in chains["name"][~goes_on].tolist():
            del self._waiting[name]
        self._chains = chains[goes_on]


def _carry(chains: np.ndarray, observation: Observation) -> None:
    chains["age"] += observation.interval
    if observation.camera is not None:
        place, (of_y, of_x, shift) = chains["place"][:, 0], np.array([1, 1j]) @ observation.camera
        chains["place"][:, 0] = of_y * place.real + of_x * place.imag + shift


def _predictions(chains: np.ndarray) -> Complex[np.ndarray, "chains 4"]:
    return np.hstack(
        [chains["place"] + chains["velocity"] * chains["age"][:, None], chains["place"]]
    )


def _log_density(chains: np.ndarray, new: np.ndarray) -> Float[np.ndarray, "chains spots"]:
    """Of each spot as a chain's next: a mixture of Student's t with two degrees of freedom."""
    variance = (chains["scatter"] * chains["age"][:, None] ** 1.5)[..., None]
    distance = np.square(np.abs(_predictions(chains)[..., None] - new["place"][:, 0]))
    density = (1 / (2 * np.pi * variance * np.square(1 + distance / (2 * variance)))).mean(1)
    change = (chains["appearance"][:, None] - new["appearance"]) / _APPEARANCE
    is_alike = chains["sign"][:, None] == new["sign"]
    return np.log(_DETECTED * density * is_alike + 1e-300) - 1.5 * np.log1p(change**2).sum(2)


def _extended(chains: np.ndarray, new: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Each chain with its next spot."""
    age, count = chains["age"][:, None], chains["count"][:, None]
    step = (new["place"] - chains["place"]) / age
    errors = np.square(np.abs(_predictions(chains) - new["place"][:, :1])) / 2 / age**1.5
    # A first step says how fast the object is, and that a velocity will not be exact.
    errors[:, :2] = np.where(count > 1, errors[:, :2], 0.1 * errors[:, :2] + 0.5)
    errors = np.where(count > 1, np.minimum(errors, 16 * chains["scatter"]), errors)
    weight, least = 1 / np.minimum(count, _MEMORY), 0.1 + 2 * new["rows"][:, 1, 8:9] ** 2
    chains["scatter"] = np.maximum(chains["scatter"] + weight * (errors - chains["scatter"]), least)
    chains["velocity"] += np.maximum(weight, 0.5) * (step - chains["velocity"])
    chains["appearance"] = (chains["appearance"] + new["appearance"]) / 2
    chains["place"], chains["age"], chains["misses"] = new["place"], 0, 0
    chains["count"] += 1
    chains["score"] += np.minimum(gains - new["unearned"], _MOST_GAIN)
    chains["spots"][:, 1], chains["rows"][:, 1] = new["spots"][:, 1], new["rows"][:, 1]
    chains["rows"][:, 1, 4], chains["rows"][:, 1, 5] = (
        chains["velocity"][:, 0].real,
        chains["velocity"][:, 0].imag,
    )
    return chains


def _bridge(rows: list[Row], step: complex) -> None:
    """Spread a step through the scene over the frames at the end of `rows` that had no spot."""
    gap = [row for row in rows if row[7] < 0]
    for number, row in enumerate(gap, 1):
        part = step * number / (len(gap) + 1)
        row[2], row[3], row[7] = row[2] + part.real, row[3] + part.imag, 0
        row[8] = row[9] = math.hypot(row[8], 0.5 + abs(step) / (len(gap) + 1) / 4)
