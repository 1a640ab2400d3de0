"""Kalman smoothing of a noisy sequence whose rate of change is not known beforehand.

The level and its slope each take a random step from cell to cell: the first kind is phase noise,
the second is fading or a drifting frequency. A cell of weight w has noise of variance 1 / w, and
the steps' variances are in the same unit, so the noise level itself need not be known.
The model is chosen by maximum likelihood, and the backward pass is de Jong's disturbance smoother:
see Durbin and Koopman, "Time Series Analysis by State Space Methods", chapters 4 and 7.
"""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import reciprocal
from ...simd.lanes import filled, load16, store

# The first model is a straight line. The others are evenly spaced in the log of their bandwidth.
_LEVEL_STEPS = np.concatenate([[0], 3e-4 * 5.0 ** np.arange(8), np.zeros(7)])
_SLOPE_STEPS = np.concatenate([np.zeros(9), 1e-10 * 50.0 ** np.arange(7)])
_MODELS = 16  # one vector
_VAGUE_LEVEL, _VAGUE_SLOPE = 1e6, 1e4  # their variances before the first cell
_EVIDENCE = 2.5  # nats by which another model must beat the line: about the log of their number
# Noise alone stays under both about five times in six, which spares the search among the models.
_USUAL_WANDER, _USUAL_ALIKE = 1.5, 1.0


@step
def _advance(state: tuple, real: float, imag: float, noise: float, steps: tuple) -> tuple:
    """One cell of the filter: the next state, and the prediction's error, precision and gains.

    A state is the level's I and Q, the slope's, and their covariances p00, p01 and p11.
    Its items are floats, or vectors that hold many models.
    """
    level_i, level_q, slope_i, slope_q, p00, p01, p11 = state
    over_i, over_q, precision = level_i - real, level_q - imag, reciprocal(p00 + noise)
    k0, k1, kept = (p00 + p01) * precision, p01 * precision, precision * noise
    p11 = p11 - k1 * p01
    following = (
        level_i + slope_i - k0 * over_i,
        level_q + slope_q - k0 * over_q,
        slope_i - k1 * over_i,
        slope_q - k1 * over_q,
        (p00 + p01 + p01) * kept + p11 + steps[0],
        p01 * kept + p11,
        p11 + steps[1],
    )
    return following, (over_i, over_q, precision, k0, k1)


@step
def _fit_line(
    values: np.ndarray, weights: np.ndarray, out: np.ndarray, leverage: np.ndarray
) -> bool:
    """Fit a straight line, and say whether its errors are so like noise that no model can beat it.

    Slow wander makes their running sum large (the KPSS test of Kwiatkowski and others, 1992), and
    fast wander makes neighbours alike (Durbin and Watson, 1950).
    """
    total = first = second = 0.0
    level = moment = 0j
    for t in range(len(values)):
        weight, timed = weights[t], weights[t] * t
        total, first, second = total + weight, first + timed, second + timed * t
        level += complex(values[t].real * weight, values[t].imag * weight)
        moment += complex(values[t].real * timed, values[t].imag * timed)
    centre, per_total = first / total, 1 / total
    per_spread = 1 / (second - first * centre)
    level, slope = level * per_total, (moment - level * centre) * per_spread
    running = before = 0j
    misfit = wander = chance = alike = pairs = seen = lever = 0.0
    for t in range(len(values)):
        weight, time = weights[t], t - centre
        out[t] = level + complex(slope.real * time, slope.imag * time)
        leverage[t] = weight * (per_total + time * time * per_spread)
        error = values[t] - out[t]
        weighted = complex(error.real * weight, error.imag * weight)
        running, seen, lever = running + weighted, seen + weight, lever + weight * time
        misfit += error.real * weighted.real + error.imag * weighted.imag
        wander += running.real * running.real + running.imag * running.imag
        chance += seen - seen * seen * per_total - lever * lever * per_spread
        alike += weighted.real * before.real + weighted.imag * before.imag
        pairs, before = pairs + weight * weights[max(t - 1, 0)], weighted
    noise = misfit / (len(values) - 2)
    return wander < _USUAL_WANDER * chance * noise and alike < _USUAL_ALIKE * noise * np.sqrt(pairs)


@kernel(no_cpython_wrapper=True)
def _likeliest_model(values: np.ndarray, weights: np.ndarray, dimensions: float) -> int:
    steps = load16(_LEVEL_STEPS, 0), load16(_SLOPE_STEPS, 0)
    zero = filled(steps[0], 0.0)
    level_i, level_q = zero + values[0].real, zero + values[0].imag
    state = level_i, level_q, zero, zero, zero + _VAGUE_LEVEL, zero, zero + _VAGUE_SLOPE
    misfit, product = zero + 1e-200, zero + 1.0
    spilled, costs = np.empty(_MODELS), np.zeros(_MODELS)
    for t in range(len(values)):
        state, seen = _advance(state, values[t].real, values[t].imag, 1 / weights[t], steps)
        misfit = misfit + (seen[0] * seen[0] + seen[1] * seen[1]) * seen[2]
        product = product * seen[2]
        if t % 48 == 47 or t == len(values) - 1:  # before the product can underflow
            store(spilled, 0, product)
            product = zero + 1.0
            for m in range(_MODELS):
                costs[m] -= np.log(spilled[m])
    store(spilled, 0, misfit)
    model = 0
    for m in range(_MODELS):
        costs[m] += (len(values) - 2) * np.log(spilled[m]) + 2 * _EVIDENCE / dimensions * (m > 0)
        if costs[m] < costs[model]:
            model = m
    return model


@kernel(fastmath=True)
def smooth(
    values: np.ndarray,
    weights: np.ndarray,
    dimensions: float,
    out: np.ndarray,
    leverage: np.ndarray,
) -> bool:
    """Smooth complex values under the likeliest model, and say whether they wander from a line.

    `dimensions` is 1 where the values are real. A cell's `leverage` is its own share in its
    result, which is also the result's error variance over the cell's.
    """
    if _fit_line(values, weights, out, leverage):
        return False
    model = _likeliest_model(values, weights, dimensions)
    if model == 0:
        return False
    steps, trace = (_LEVEL_STEPS[model], _SLOPE_STEPS[model]), np.empty((len(values), 5))
    state = values[0].real, values[0].imag, 0.0, 0.0, _VAGUE_LEVEL, 0.0, _VAGUE_SLOPE
    for t in range(len(values)):
        state, seen = _advance(state, values[t].real, values[t].imag, 1 / weights[t], steps)
        trace[t, 0], trace[t, 1], trace[t, 2], trace[t, 3], trace[t, 4] = seen
    r0 = r1 = 0j
    n00 = n01 = n11 = 0.0
    for t in range(len(values) - 1, -1, -1):
        precision, k0, k1 = trace[t, 2], trace[t, 3], trace[t, 4]
        error = -complex(trace[t, 0], trace[t, 1]) * precision - k0 * r0 - k1 * r1
        nk0, nk1 = n00 * k0 + n01 * k1, n01 * k0 + n11 * k1
        spread = precision + k0 * nk0 + k1 * nk1
        out[t] = values[t] - error * (1 / weights[t])
        leverage[t] = 1 - spread / weights[t]
        r0, r1 = r0 + error, r0 + r1
        n00, n01, n11 = n00 - 2 * nk0 + spread, n00 + n01 - nk0 - nk1, n00 + 2 * n01 + n11
    return True
