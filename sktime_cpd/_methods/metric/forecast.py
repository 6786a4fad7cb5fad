"""Forecast a row from the running level and the seasonal terms, and learn from it."""

import math

from sktime_cpd._jit import kernel
from sktime_cpd._methods.metric.state import (
    HABIT,
    LAST_WEEK,
    N_FORECASTS,
    N_TERMS,
    USUAL,
)
from sktime_cpd._methods.metric.trend import learn_slope
from sktime_cpd._stats.layout import Record
from sktime_cpd._stats.scalars import between, clipped

#: An error teaches no more than one of this many scales.
CLIP = 2.5
# The mean absolute value of a standard Gaussian that is clipped there.
_MEAN_SIZE = 0.794
# The level follows wander within this many rows, and the scale within that many.
_LEVEL_ROWS = 48.0
_SCALE_ROWS = 600.0
# A new regime's first scale weighs as much as these rows, while its season is rough.
_RESTART_ROWS = 300.0
# Noise also comes in spells. This share of the scale follows them, within these rows.
_UNREST_SHARE = 0.3
_UNREST_ROWS = 24.0
# The gains remember this many cycles, and enough rows to be steady.
_GAIN_CYCLES = 2.0
_GAIN_ROWS = 300.0
# A cycle that grows faster than this from week to week is a change.
_MOST_GAIN = 2.0
# Forecasts are compared by their squared errors over a few rows. No row adds more than
# the most, so that a forecast can recover in time, and above the good one none fits.
_LOSS_RATE = 0.125
_MOST_LOSS = 400.0
_GOOD_LOSS = 6.0
# Another forecast takes over below this share of the usual one's loss, less a margin,
# which noise alone rarely brings about.
_SWITCH = 0.5
_SWITCH_MARGIN = 0.25
# A forecast has proved itself when it has saved this much loss: at most a step a row,
# and less a little that fades.
_PROVEN = 60.0
_MERIT_STEP = 10.0
_MERIT_FADE = 0.1


@kernel
def noise(model: Record, s: Record) -> float:
    """Return the scale of the present row's error."""
    spell = 1 + _UNREST_SHARE * (s.forecast.unrest - 1)
    return max(s.forecast.scale * spell * s.recurrence.factor, model.least_scale)


@kernel
def _make_forecasts(s: Record, x: float) -> None:
    """Add the swings to the level. A level that is unknown starts at this value."""
    forecast, season = s.forecast, s.season
    if forecast.level != forecast.level:
        forecast.level = x
        for term in range(N_TERMS):
            season.middle[term] += season.swing[term]
            season.swing[term] = 0.0
    habit = forecast.gain[1] * season.swing[HABIT]
    for k in range(N_FORECASTS):
        forecast.value[k] = forecast.level + forecast.gain[0] * season.swing[k] + habit
    # Last week has its habit in it, and may repeat where the days do not.
    swing = max(forecast.gain[0], 1.0) * season.swing[LAST_WEEK]
    forecast.value[LAST_WEEK] = forecast.level + swing


@kernel
def expect(s: Record, x: float, scale: float) -> float:
    """Return the expected value.

    Last week, or the usual day an hour early or late, takes over from the usual day
    while it explains the latest rows far better. Once it has proved itself, it takes
    over whenever it is better.
    """
    _make_forecasts(s, x)
    forecast, unit = s.forecast, 1 / scale
    expected = forecast.value[USUAL]
    if x != x:
        return expected
    usual_loss = min(((x - expected) * unit) ** 2, _MOST_LOSS)
    forecast.loss[USUAL] += _LOSS_RATE * (usual_loss - forecast.loss[USUAL])
    best = min(forecast.loss[USUAL], _GOOD_LOSS)
    far_better = _SWITCH * forecast.loss[USUAL] - _SWITCH_MARGIN
    for k in range(USUAL + 1, N_FORECASTS):
        loss = min(((x - forecast.value[k]) * unit) ** 2, _MOST_LOSS)
        forecast.loss[k] += _LOSS_RATE * (loss - forecast.loss[k])
        saved = clipped(usual_loss - loss, _MERIT_STEP) - _MERIT_FADE
        merit = forecast.merit[k] = between(forecast.merit[k] + saved, 0.0, 2 * _PROVEN)
        if forecast.loss[k] < (best if merit > _PROVEN else min(best, far_better)):
            expected, best = forecast.value[k], forecast.loss[k]
    return expected


@kernel
def move_level(s: Record, value: float) -> None:
    """Move the level towards a value, and the terms' means alike."""
    s.forecast.level_rows += 1
    rate = 1 / min(s.forecast.level_rows, _LEVEL_ROWS)
    move = rate * (value - s.forecast.level)
    s.forecast.level += move
    learn_slope(s.trend, move)
    for term in range(N_TERMS):
        s.season.middle[term] += rate * s.season.swing[term]


@kernel
def learn_gains(model: Record, s: Record, error: float) -> None:
    """Regress the values on the usual day and on the habit, forgetting old rows."""
    forecast = s.forecast
    rate = 1 / max(_GAIN_CYCLES * model.cycle, _GAIN_ROWS)
    # One row's worth of noise holds a gain still while its term is silent.
    prior = rate * forecast.scale * forecast.scale
    for i in range(2):
        swing = s.season.swing[HABIT if i else USUAL]
        part = forecast.gain[i] * swing + error
        forecast.product[i] += rate * (part * swing - forecast.product[i])
        forecast.energy[i] += rate * (swing * swing - forecast.energy[i])
        product = forecast.product[i] + prior * forecast.gain[i]
        gain = product / (forecast.energy[i] + prior)
        forecast.gain[i] = between(gain, 0.0, _MOST_GAIN)


@kernel
def surplus(z: float) -> float:
    """Return by what share an error of ``z`` scales is larger than they expect."""
    return min(abs(z), CLIP) / _MEAN_SIZE - 1


@kernel
def learn_scale(model: Record, forecast: Record, z: float) -> float:
    """Learn from an error in the scales of `noise`; return it without the spell."""
    z *= 1 + _UNREST_SHARE * (forecast.unrest - 1)
    size = min(abs(z), 2 * CLIP) / _MEAN_SIZE
    forecast.unrest += (size - forecast.unrest) / _UNREST_ROWS
    forecast.rows += 1
    # At first faster than a mean, to forget a poor start.
    rate = 1 / min(10 + forecast.rows / 2, _SCALE_ROWS)
    forecast.scale = max(forecast.scale * (1 + rate * surplus(z)), model.least_scale)
    return z


@kernel
def get_acquainted(s: Record, x: float) -> None:
    """Learn a first level and scale from the plain means of a new column's rows."""
    forecast, size = s.forecast, abs(x - s.result.expected) / _MEAN_SIZE
    move_level(s, x)
    forecast.scale += (size - forecast.scale) / max(forecast.level_rows, 2.0)
    forecast.strange -= 1


@kernel
def restart_forecast(forecast: Record, scale: float) -> None:
    """Begin to learn anew, from the next value and a rough scale."""
    forecast.rows, forecast.level_rows, forecast.level = _RESTART_ROWS, 0.0, math.nan
    forecast.scale, forecast.unrest = scale, 1.0
    for i in range(2):
        forecast.gain[i] = min(forecast.gain[i], 1.0)
        forecast.product[i] = forecast.gain[i] * forecast.energy[i]
