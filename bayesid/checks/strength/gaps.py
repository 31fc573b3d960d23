"""The exact information in a sample with any pattern of missing values.

With `v` the Kalman filter's innovations in the values that are seen, and `F` their covariance,

    I = Σ_t ½ tr(F⁻¹ dF F⁻¹ dF) + E[dv' F⁻¹ dv].

The filtered state and its derivatives are linear in the past standardised innovations. They are
kept as matrices with a column for each of those, after one for the constant, so that the
expectation is a sum of squares.
"""

import numpy as np

from bayesid.observables.point import Evaluation
from bayesid.solution.dual import Dual, join


def information_with_gaps(evaluation: Evaluation, seen: np.ndarray) -> np.ndarray:
    """An `R` with `R'R` the information. `seen` has a row a period and a column an observable."""
    system, n = evaluation.system, len(evaluation.system.A.value)
    dynamics, loading = join([system.A, system.C]), join([system.B, system.D])
    noise, P = loading @ system.covariance @ loading.T, system.state_covariance
    count, nothing = len(P.tangent), P.constant(np.zeros(seen.shape[1]))
    mean, trend = (x if x.value.size else nothing for x in (evaluation.mean, evaluation.trend))
    start = 1 if evaluation.mean.value.size else (1 - len(seen)) / 2  # Demeaning centres a trend.
    state, root = P.constant(np.zeros((n, 1))), np.zeros((count, count))
    for t, shown in enumerate(seen):
        joint, forecast = dynamics @ P @ dynamics.T + noise, dynamics @ state
        state, P = forecast[:n], joint[:n, :n]
        if not shown.any():
            continue
        rows = n + np.flatnonzero(shown)
        F, cross = joint[rows][:, rows], joint[:n][:, rows]
        factor = np.linalg.cholesky(F.value)
        whiten, gain = np.linalg.inv(factor), cross @ F.inverse()
        change = -forecast.tangent[:, rows]
        change[:, :, 0] -= (mean + trend * (start + t)).tangent[:, shown]
        terms = np.concatenate(
            [whiten @ change, whiten @ F.tangent @ whiten.T / np.sqrt(2)], axis=2
        )
        root = np.linalg.qr(np.vstack([root, terms.reshape(count, -1).T]), mode="r")
        past = gain.value @ change + state.tangent
        state = _compressed(join([Dual(state.value, past), gain @ factor], axis=1))
        P = P - gain @ cross.T
        P = (P + P.T) * 0.5
    return root


def _compressed(state: Dual) -> Dual:
    """The same second moments with no more columns than rows, once there are twice as many."""
    stacked = np.concatenate([state.value[None], state.tangent])
    count, n, columns = stacked.shape
    if columns <= 2 * count * n + 1:
        return state
    random = np.linalg.qr(stacked[..., 1:].reshape(count * n, columns - 1).T, mode="r").T
    stacked = np.concatenate([stacked[..., :1], random.reshape(count, n, count * n)], axis=2)
    return Dual(stacked[0], stacked[1:])
