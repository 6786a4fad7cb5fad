"""Trained networks, evaluated without torch.

Matrices are float32 with one row per unit and one column per sample, so that the
inner loops run over samples. No sum is reordered, and so a sample's result does
not depend on the block that it arrives in.
"""

import numpy as np

from sktime_cpd._jit import fused_kernel
from sktime_cpd._typing import Float32Array

#: Innovations are clipped here on their way into a network, to tame outliers.
BOUND = 4.0

# Samples at a time: the activations then stay in the first-level cache.
_TILE = 128
# Where the fraction in `_tanh` reaches 1.
_TANH_REACH = 4.97


def pack_layers(layers: list[tuple[Float32Array, Float32Array]]) -> Float32Array:
    """Flatten (weights, bias) pairs into the one array that `perceptron` takes.

    It holds the number of layers, all widths from the input on, and each layer's table.
    """
    widths = [layers[0][0].shape[1], *(len(bias) for _, bias in layers)]
    tables = [np.column_stack([weights, bias]).ravel() for weights, bias in layers]
    return np.concatenate([[len(layers)], widths, *tables]).astype(np.float32)


@fused_kernel
def _dense(table: Float32Array, x: Float32Array, relu: bool) -> Float32Array:
    """Apply one layer; each row of ``table`` is a unit's weights and then its bias."""
    n_inputs, n = x.shape
    result = np.empty((len(table), n), dtype=np.float32)
    # Four inputs a pass save three of four loads and stores of the result.
    whole = n_inputs - n_inputs % 4
    for unit in range(len(table)):
        if n == 1:
            # The same sum in the same order, without the set-up of vector loops.
            total = table[unit, n_inputs]
            for i in range(n_inputs):
                total += table[unit, i] * x[i, 0]
            result[unit, 0] = max(total, np.float32(0)) if relu else total
            continue
        for t in range(n):
            result[unit, t] = table[unit, n_inputs]
        for i in range(0, whole, 4):
            a, b = table[unit, i], table[unit, i + 1]
            c, d = table[unit, i + 2], table[unit, i + 3]
            for t in range(n):
                total = result[unit, t] + a * x[i, t] + b * x[i + 1, t]
                result[unit, t] = total + c * x[i + 2, t] + d * x[i + 3, t]
        for i in range(whole, n_inputs):
            a = table[unit, i]
            for t in range(n):
                result[unit, t] += a * x[i, t]
        if relu:
            for t in range(n):
                result[unit, t] = max(result[unit, t], np.float32(0))
    return result


@fused_kernel
def perceptron(packed: Float32Array, x: Float32Array) -> Float32Array:
    """Return the outputs of linear layers with a ReLU between each two."""
    n_layers, n = int(packed[0]), x.shape[1]
    result = np.empty((int(packed[1 + n_layers]), n), dtype=np.float32)
    for start in range(0, n, _TILE):
        size = min(_TILE, n - start)
        active = np.empty((len(x), size), dtype=np.float32)
        for i in range(len(x)):
            source = x[i, start : start + size]
            for t in range(size):
                active[i, t] = source[t]
        offset = 2 + n_layers
        for layer in range(n_layers):
            shape = int(packed[2 + layer]), int(packed[1 + layer]) + 1
            table = packed[offset : offset + shape[0] * shape[1]].reshape(shape)
            active = _dense(table, active, layer < n_layers - 1)
            offset += table.size
        for i in range(len(result)):
            target = result[i, start : start + size]
            for t in range(size):
                target[t] = active[i, t]
    return result


@fused_kernel
def _tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction: within 1e-4, and unlike libm it vectorises."""
    f = np.float32
    x = min(max(x, f(-_TANH_REACH)), f(_TANH_REACH))
    s = x * x
    top = x * (f(135135) + s * (f(17325) + s * (f(378) + s)))
    return top / (f(135135) + s * (f(62370) + s * (f(3150) + f(28) * s)))


@fused_kernel
def _sigmoid(x: np.float32) -> np.float32:
    half = np.float32(0.5)
    return half + half * _tanh(half * x)


@fused_kernel
def lstm_forecasts(
    gates: Float32Array, head: Float32Array, x: Float32Array, window: int
) -> Float32Array:
    """Forecast each sample of ``x`` after the first ``window`` from those before it.

    ``gates`` maps the inputs and the hidden state to torch's four gates, and
    ``head`` maps the last hidden state to the forecast.
    """
    n_inputs, hidden, n = len(x), len(gates) // 4, x.shape[1] - window
    result = np.empty((n_inputs, n), dtype=np.float32)
    for start in range(0, n, _TILE):
        size = min(_TILE, n - start)
        both = np.zeros((n_inputs + hidden, size), dtype=np.float32)
        cell = np.zeros((hidden, size), dtype=np.float32)
        for step in range(start, start + window):
            for i in range(n_inputs):
                for t in range(size):
                    both[i, t] = x[i, step + t]
            g = _dense(gates, both, False)
            for h in range(hidden):
                enter, keep, new = g[h], g[hidden + h], g[2 * hidden + h]
                show, memory, out = g[3 * hidden + h], cell[h], both[n_inputs + h]
                for t in range(size):
                    kept = _sigmoid(keep[t]) * memory[t]
                    memory[t] = kept + _sigmoid(enter[t]) * _tanh(new[t])
                for t in range(size):
                    out[t] = _sigmoid(show[t]) * _tanh(memory[t])
        forecast = _dense(head, both[n_inputs:], False)
        for i in range(n_inputs):
            for t in range(size):
                result[i, start + t] = forecast[i, t]
    return result
