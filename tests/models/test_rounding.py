import numpy as np
import pytest

from rainscale_models.rounding import round_rows

STEPS = 64


@pytest.mark.parametrize("seed", range(4))
def test_rounded_weights_lie_on_steps_and_err_less_than_the_nearest_steps(seed):
    random = np.random.default_rng(seed)
    inputs = random.random((500, 6)) @ random.random((6, 72)) + 0.02 * random.random((500, 72))
    weights = (np.eye(8, 72) + random.normal(0, 0.005, (8, 72))).astype(np.float32)
    step = np.abs(weights).max(axis=1, keepdims=True) / STEPS

    rounded = round_rows(weights, inputs.T @ inputs, STEPS)

    np.testing.assert_allclose(rounded / step, np.round(rounded / step), atol=1e-4)
    np.testing.assert_allclose(np.abs(rounded).max(axis=1), step[:, 0] * STEPS, rtol=1e-6)
    nearest = np.round(weights / step) * step
    ours, usual = (np.abs(inputs @ (w - weights).T).mean() for w in (rounded, nearest))
    assert ours < usual / 3


def test_a_layer_of_zeros_that_is_never_excited_stays_zero():
    assert not round_rows(np.zeros((2, 9), np.float32), np.zeros((9, 9)), STEPS).any()
