"""Measuring a coherent sensor from complex maps, one axis at a time.

Noise and echoes alike have passed the window, so the mean power of the lines' inverse FFT is the
window's square. What that leaves open is decided by likelihood. The noise decides whether the axis
was cropped. The strongest echoes decide where the FFT's input began, and how much of the power is
a floor that came later, as from quantisation.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Bool, Complex, Float
from torch import Tensor

from tbd_torch.calibration.radar_peaks import strongest_peaks
from tbd_torch.models.sensors.coherent import CoherentSensor, power_of
from tbd_torch.models.sensors.response import LEAST_FLOOR, AxisResponse, Table
from tbd_torch.scenery.radar import LOW_SPAN, Image, Powers, mean_level

Frames = Complex[np.ndarray, "time rows columns"]
Lines = Complex[np.ndarray, "lines cells"]
Profile = Float[np.ndarray, " cells"]

# Over the noise's mean power: noise passes it in one cell of 160,000.
_LOUD = 12.0
_MOST_LINE_CELLS = 2**19
# In nats a line: a smaller gain in the noise's likelihood tells no layout from another.
_TIE = 0.03
# What a cropped axis with white noise may have been cut from, in its own lengths.
_PERIODS = (1.0, 1.1, 1.25, 1.5, 2.0, 4.0)
_LEVEL_STEPS = 12
_QUIET_LINE = 0.5  # of the usual noise power
_FLOORS = (1e-3, 1e-2, 3e-2, 0.1, 0.3)
_REFINEMENTS, _LONGEST_REFINED = 4, 1024
_WINDOW_ERROR = 0.01  # of the peak: what the noise alone leaves unknown of each sample
# In nats: what a less usual reading of the spectrum must gain on the echoes.
_CLEARLY_BETTER = 5.0


class Axis(NamedTuple):
    """The arguments of an `AxisResponse`."""

    window: Float[np.ndarray, " samples"]
    first_sample: int = 0
    floor: float = 0.0
    levels: Float[np.ndarray, " 2*cells"] | None = None

    def module(self) -> AxisResponse:
        levels = None if self.levels is None else self.levels.tolist()
        return AxisResponse(self.window.tolist(), 1.0, self.first_sample, self.floor, levels)


class Response(NamedTuple):
    values: dict[str, Any]  # the `sensor.*` keys
    is_white: bool  # whether neighbouring cells have independent noise
    # The share of a strong echo that its response leaves beside it. An echo that is no point, or
    # that an antenna's beam has shaped, leaves much.
    misfit: float


@torch.no_grad()
def measure_response(frames: Frames, level: Image) -> Response:
    """From frames with no gaps, and each cell's noise `level`, both in the typical cell's unit."""
    loud = np.abs(frames) ** 2 > _LOUD * level
    views = ((frames.swapaxes(1, 2), level.T, loud.swapaxes(1, 2)), (frames, level, loud))
    options = [_readings(*view) for view in views]
    axes, errors, misfits = [readings[0] for readings in options], [0.0], [0.0]
    axes = _with_best_floor(axes, frames)
    for index in (0, 1):
        echoes = _echo_lines(frames, level, axes, index)
        if len(echoes) and frames.shape[1 + index] > 1:
            # The floor only sets how far the whitening goes, so all the readings share it.
            readings = [axis._replace(floor=axes[index].floor) for axis in options[index]]
            axes[index] = _refined(_best_fitting(readings, echoes), echoes)
            error, misfit = _ghosts(axes[index].module(), echoes)
            errors, misfits = [*errors, error], [*misfits, misfit]

    values = {
        "sensor.noise_variance": _noise_variance(_filtered(axes, frames)[0]),
        "sensor.psf_sigma": [axis.module().sigma for axis in axes],
        "sensor.window": [_listed(axis.window) for axis in axes],
        "sensor.first_sample": [axis.first_sample for axis in axes],
        "sensor.noise_floor": [round(axis.floor, 7) for axis in axes],
        "sensor.noise_levels": [None if a.levels is None else _listed(a.levels) for a in axes],
        "sensor.response_error": float(f"{np.clip(max(errors), 1e-6, 1):.2g}"),
    }
    return Response(
        values, all(np.ptp(readings[0].window) == 0 for readings in options), max(misfits)
    )


def _filtered(axes: list[Axis], frames: Frames) -> tuple[Powers, float]:
    """The power after the matched filter, and the filter's gain for an echo."""
    sensor = CoherentSensor([axis.module() for axis in axes], 1.0)
    some = torch.from_numpy(frames[:: 1 + frames.size // _MOST_LINE_CELLS])
    power = sensor.matched_power(sensor.whitened(sensor.cells(some))).numpy()
    return power, sensor.gain(frames.shape)


def _noise_variance(power: Powers) -> float:
    # Lines with far less noise than the sensor expects, as past a receiver's gate, would be lowest.
    rows, columns = (np.quantile(power, LOW_SPAN[1], (0, axis)) for axis in (2, 1))
    is_usual = np.outer(*(each >= _QUIET_LINE * np.median(each) for each in (rows, columns)))
    # Sidelobes fade with their echoes, so the cells that they reach are among the highest.
    return mean_level(power[:, is_usual].ravel(), 1, LOW_SPAN)


def _with_best_floor(axes: list[Axis], frames: Frames) -> list[Axis]:
    """The axes with the floor under which an echo is seen best.

    Noise that came after the FFT is white along both axes at once. The product of two floors falls
    short of it, so that whitening in full would amplify it.
    """

    def faintest_with(tried: list[Axis]) -> float:
        power, gain = _filtered(tried, frames)
        return mean_level(power.ravel(), 1, LOW_SPAN) / gain

    best, least = axes, faintest_with(axes)
    for floor in _FLOORS:
        raised = [a._replace(floor=max(a.floor, floor)) if np.ptp(a.window) else a for a in axes]
        if (faintest := faintest_with(raised)) < 0.98 * least:
            best, least = raised, faintest
    return best


def _readings(
    frames: Frames, level: Image, loud: Bool[np.ndarray, "time rows columns"]
) -> list[Axis]:
    """The models of the last axis that explain its noise about equally well, the usual first."""
    cells = frames.shape[2]
    if cells == 1:
        return [Axis(np.ones(1))]
    profile = (level / np.median(level, 1, keepdims=True)).mean(0)
    profile /= np.median(profile)
    gains = (level / profile).mean(1, keepdims=True)
    quiet = _some((frames / np.sqrt(gains / np.median(gains)))[~loud.any(2)])
    # Lines count alike for the spectrum, however strong their clutter or their echoes are.
    power = np.mean(np.abs(frames) ** 2, (0, 2))[:, None] + np.float32(1e-30)
    lines = _some((frames / np.sqrt(power)).reshape(-1, cells))
    # Neighbouring lines share their noise, which about doubles the variance of a mean.
    error = math.sqrt(2 / len(lines))

    taper = np.hanning(cells + 2)[1:-1]
    whole, cropped = (
        np.mean(np.abs(np.fft.ifft(part, period)) ** 2, 0, dtype=float)
        for part, period in ((lines, cells), (lines * taper, 2 * cells))
    )
    if _is_flat(cropped, error):
        periods = np.unique(np.round(np.multiply(_PERIODS, cells)).astype(int)).tolist()
        flat = [Axis(np.ones(period), first) for period in periods for first in _cuts(period)]
        levels = _levels(flat[0], profile, quiet)
        return [axis._replace(levels=levels) for axis in flat]

    fitted = []
    judged = quiet if len(quiet) >= cells else lines
    for spectrum in (whole, cropped):
        readings = list(_windows(spectrum / spectrum.mean(), error, float(profile.mean())))
        levels = _levels(readings[0], profile, quiet)
        readings = [axis._replace(levels=levels) for axis in readings]
        fitted.append((_noise_fit(readings[0], judged), readings))
    (circular, first), (cut, second) = fitted
    return (
        second if cut > circular + _TIE * 3 else first if circular > cut + _TIE else first + second
    )


def _is_flat(spectrum: Profile, error: float) -> bool:
    """Whether no short lag has a correlation beyond its sampling error, or worth modelling."""
    correlation = np.abs(np.fft.rfft(spectrum / spectrum.sum()))[1:5]
    return bool(correlation.max() < max(0.05, 5 * error / math.sqrt(len(spectrum) / 2)))


def _cuts(period: int) -> list[int]:
    """Where an FFT's or an inverse FFT's input begins, with its origin at an end or the middle."""
    return list(dict.fromkeys([0, 1, (period + 1) // 2, period // 2 + 1]))


def _windows(spectrum: Profile, error: float, level: float) -> Iterator[Axis]:
    """The readings of a spectrum of mean one: its lowest part is a floor, or the window's own."""
    period = len(spectrum)
    lowest = float(spectrum[spectrum <= spectrum.min() * (1 + 6 * error)].mean())
    smooth = scipy.ndimage.uniform_filter1d(spectrum, max(2, period // 16), mode="wrap")
    usual = [cut for cut in _cuts(period) if smooth[cut % period] < 2 * smooth.min() + 1e-3]
    for floor in (lowest, 0.0) if lowest < 0.1 else (0.0, lowest):
        for cut in dict.fromkeys([*usual, int(smooth.argmin())]):
            square = np.roll(spectrum, -cut) - floor
            runs, _ = scipy.ndimage.label(square > max(4 * error * floor, 1e-6 * square.max()))
            inside = runs == runs[square.argmax()]
            window = np.sqrt(np.abs(square) / square.max()) * inside
            if floor > LEAST_FLOOR:
                # The floor hides the window's tails, which a strong echo may yet show.
                tails = scipy.ndimage.maximum_filter1d(inside, period // 4 + 1, mode="constant")
                window = np.maximum(window, _WINDOW_ERROR / 10 * tails)
            yield Axis(window, cut, floor * level)


def _levels(axis: Axis, profile: Profile, quiet: Lines) -> Float[np.ndarray, " 2*cells"] | None:
    """The noise level at each half cell, or None if it is even.

    The cells' `profile` is that level blurred by the window. Each step of the likelihood's fixed
    point scales a level by the power that the matched filter finds there.
    """
    if np.ptp(profile) < 0.2:
        return None
    cells = len(profile)
    places = np.arange(2 * cells) / 2
    levels = np.interp(places, np.arange(cells), profile)
    if len(quiet) < 4 * cells:
        return levels
    lines = torch.from_numpy(quiet).to(torch.cdouble)
    covariance = lines.mT @ lines.conj() / len(lines)
    # Fewer steps on a long axis, which bounds the time.
    for _ in range(int(np.clip(2e9 / cells**3, 1, _LEVEL_STEPS))):
        table = axis._replace(levels=levels).module().double().table(cells)
        responses = table.at(torch.from_numpy(places))
        filters = responses.conj() @ table.whitener
        found = ((filters @ covariance) * filters.conj()).sum(1).real / power_of(responses).sum(1)
        levels = levels * found.clamp(0.05, 20).numpy() ** 1.5
        # The fixed point overshoots beside a ridge. No level falls below the trend around it.
        trend = scipy.ndimage.median_filter(levels, min(25, 2 * cells - 1), mode="nearest")
        levels = np.where(levels > 1.5 * trend, levels, trend)
    return levels


def _noise_fit(axis: Axis, lines: Lines) -> float:
    """The mean log likelihood of lines of noise, each at the scale that suits it."""
    cells = lines.shape[1]
    table = axis.module().table(cells)
    power = power_of(torch.from_numpy(lines) @ table.whitener.mT).mean(1)
    return float(-cells * power[power > 0].log().mean() - table.log_determinant)


def _echo_lines(frames: Frames, level: Image, axes: list[Axis], index: int) -> Tensor:
    """The lines along axis `index` through the strongest echoes, with noise of their own level."""
    frame, *place = strongest_peaks(np.abs(frames) ** 2 / level, _LOUD).T
    across = level.mean(index)
    gain = np.sqrt(across / np.median(across))[place[1 - index], None]
    lines = frames[frame, :, place[1]] if index == 0 else frames[frame, place[0]]
    return torch.from_numpy((lines / gain).astype(np.complex64))


def _best_echo(table: Table, white: Tensor) -> tuple[Tensor, Tensor]:
    """The place of each whitened line's strongest echo, and its response, of unit length."""
    places = torch.arange(len(table.whitener) * 2).div(2).expand(len(white), -1)
    responses = torch.nn.functional.normalize(table.at(places[0]), dim=-1, eps=1e-20)
    place = places[0, power_of(white @ responses.mH).argmax(1)].double()
    for step in 0.25 / 3 ** np.arange(7):
        places = place[:, None] + step * torch.arange(-2, 3)
        responses = torch.nn.functional.normalize(table.at(places), dim=-1, eps=1e-20)
        best = power_of(responses.conj() @ white.to(responses.dtype)[..., None]).argmax(1)[:, 0]
        place = places[torch.arange(len(white)), best]
    return place, responses[torch.arange(len(white)), best]


def _best_fitting(readings: list[Axis], echoes: Tensor) -> Axis:
    """The reading whose response explains most of the echoes, under the first one's whitening."""
    cells = echoes.shape[1]
    usual = readings[0].module().double().table(cells)
    white, explained = echoes.to(torch.cdouble) @ usual.whitener.mT, []
    for axis in readings:
        tones, frequencies = axis.module().tones(cells)
        table = usual._replace(tones=tones @ usual.whitener.mT, frequencies=frequencies)
        response = _best_echo(table, white)[1]
        explained.append(float(power_of(torch.linalg.vecdot(response, white)).sum()))
    explained[0] += _CLEARLY_BETTER
    return readings[int(np.argmax(explained))]


def _refined(axis: Axis, echoes: Tensor) -> Axis:
    """The window corrected by least squares on the echoes, if they are strong enough to tell."""
    cells, used = echoes.shape[1], np.flatnonzero(axis.window)
    # The normal equations cost the cube of the window's length.
    for _ in range(_REFINEMENTS if len(used) <= _LONGEST_REFINED else 0):
        table = axis.module().double().table(cells)
        white = echoes.to(torch.cdouble) @ table.whitener.mT
        place, response = _best_echo(table, white)
        amplitude = torch.linalg.vecdot(response, white)
        rest = white - amplitude[:, None] * response
        # A line that holds a second echo counts for less.
        weight = 1 / power_of(rest).mean(1).clamp_min(1)
        amplitude = amplitude / table.at(place).norm(dim=1)
        turns = amplitude[:, None] * torch.exp(
            2j * math.pi * place[:, None] * table.frequencies[used]
        )
        tones = table.tones[used] / torch.from_numpy(axis.window[used, None])
        normal = (((turns.mH * weight) @ turns) * (tones.conj() @ tones.mT)).real
        slope = weight @ (turns.conj() * (rest @ tones.mH)).real
        change = torch.linalg.solve(normal + torch.eye(len(used)) / 2 / _WINDOW_ERROR**2, slope)
        if change @ slope < len(used):
            break
        window = axis.window.copy()
        window[used] += change.numpy()
        axis = axis._replace(window=window)
    return axis


def _ghosts(axis: AxisResponse, echoes: Tensor) -> tuple[float, float]:
    """What the response leaves of a typical echo, over its power: anywhere, and close beside it."""
    cells = echoes.shape[1]
    table = axis.double().table(cells)
    white = echoes.to(torch.cdouble) @ table.whitener.mT
    place, response = _best_echo(table, white)
    amplitude = torch.linalg.vecdot(response, white)
    rest = white - amplitude[:, None] * response
    offsets = torch.arange(-cells, cells) / 2 * 1.0
    filters = torch.nn.functional.normalize(table.responses, dim=1, eps=1e-20)
    ghosts = power_of(rest @ filters.mH).gather(1, table.locate(place[:, None] + offsets)[0])
    # The median of noise alone is log 2, with a standard error of one over the root of the count.
    noise = math.log(2) + 4 / math.sqrt(len(echoes))
    excess = (ghosts.median(0).values - noise).clamp_min(0) / power_of(amplitude).median()
    return 2 * float(excess.max()), float(excess[offsets.abs() < 6 * axis.sigma].max())


def _some(lines: Lines) -> Lines:
    return np.ascontiguousarray(
        lines[:: 1 + lines.size // max(_MOST_LINE_CELLS, 8 * lines.shape[1] ** 2) | 1], np.complex64
    )


def _listed(values: Profile) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
