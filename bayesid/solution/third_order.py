"""The third-order solution with its derivatives."""

from dataclasses import dataclass

import numpy as np

from bayesid.solution.dual import Dual, join
from bayesid.solution.second_order import SecondOrder, equation_derivatives, solve_for_states
from bayesid.solution.tensors import along, contracted, expected, mixed, put, transposed


@dataclass(frozen=True)
class ThirdOrder:
    """What the third order adds to `y[t]`: `cubic[w, w, w] / 6 + risk_slopes w / 2`."""

    second: SecondOrder
    #: Symmetric in `w = (s[t-1], e[t])`: Dynare's `ghxxx`, `ghxxu`, `ghxuu` and `ghuuu`.
    cubic: Dual
    #: Dynare's `ghxss` and `ghuss`, side by side.
    risk_slopes: Dual


def solve_third_order(second: SecondOrder) -> ThirdOrder:
    """Differentiate `E f(z) = 0` by `w` three times, and then by `w` once and `σ` twice.

    Here `z = (y[t+1], y[t], y[t-1], e[t])`, `σ` scales tomorrow's shocks `u`, and `R` is
    `first.response`. With a sum over the three ways to set one `w` apart, and `s` for today's
    states, the two equations are

        R g_www + Γ₊ g_sss[s_w, s_w, s_w]
            = -f_zzz[z_w, z_w, z_w] - Σ (f_zz[z_w, z_ww] + Γ₊ g_ss[s_w, s_ww])
        R g_wσσ + Γ₊ g_sσσ s_w
            = -E (f_zzz[z_w, z_σ, z_σ] + 2 f_zz[z_σ, z_wσ] + f_zz[z_w, z_σσ]
                  + Γ₊ g_ss[s_w, s_σσ] + Γ₊ g_suu[s_w, u, u])

    The shocks are symmetric. See Andreasen (2012), On the effects of rare disasters and
    uncertainty shocks for risk premia in non-linear DSGE models, Review of Economic Dynamics 15.
    """
    first, quadratic, risk = second.first, second.quadratic, second.risk
    equations = first.solution.model.equations
    states, lead, G = list(equations.states), first.coefficients[0], first.policy
    n, count, k = len(equations.variables), len(states), len(equations.shocks)
    width, shocks = count + k, first.covariance[:k, :k]

    def stacked(*parts: Dual) -> Dual:
        """A derivative of `z`, whose later parts are zero."""
        rest = 3 * n + k - sum(len(part.value) for part in parts)
        return join([*parts, G.constant(np.zeros((rest, *parts[0].value.shape[1:])))])

    today = join([G, first.impact], axis=1)
    s_w, s_ww, g_ss = today[states], quadratic[states], quadratic[:, :count, :count]
    given = np.zeros((n + k, width))
    given[[*states, *range(n, n + k)], range(width)] = 1
    z_w = join([G @ s_w, today, G.constant(given)])
    z_ww = stacked(along(g_ss, s_w, s_w) + mixed(G, s_ww), quadratic)
    z_σ = stacked(first.impact)
    z_σw = stacked(contracted(quadratic[:, count:, :count], s_w))
    later_risk = G @ risk[states] + risk + expected(quadratic[:, count:, count:], shocks)[:, None]
    z_σσ = stacked(later_risk, risk)

    cubes, pairs, slopes = (G.constant(np.zeros((n, *[width] * axes))) for axes in (3, 3, 1))
    for i, (places, f_zz) in equation_derivatives(first, 2).items():
        Z, surprise = z_w[places], z_σ[places]
        put(pairs, i, contracted(Z.T @ f_zz, z_ww[places]))
        crossed = transposed(contracted(surprise.T @ f_zz, z_σw[places]), 0, 3, 1, 2)
        put(slopes, i, expected(crossed, shocks) * 2.0 + z_σσ[places].T @ f_zz[0] @ Z)
    for i, (places, f_zzz) in equation_derivatives(first, 3).items():
        Z, surprise = z_w[places], z_σ[places]
        put(cubes, i, along(f_zzz, Z, Z, Z))
        put(slopes, i, expected(along(f_zzz, Z, surprise, surprise), shocks))

    solver = -first.response.inverse(first.evaluate.inverse)
    forward, A = solver @ lead, G[states]
    g_sw = transposed(contracted(g_ss, s_w), 0, 2, 1)
    pair = mixed(solver, pairs) + mixed(forward, contracted(g_sw, s_ww))
    source = mixed(solver, cubes) + pair
    source += transposed(pair, 0, 2, 1, 3) + transposed(pair, 0, 2, 3, 1)
    g_sss = solve_for_states(source[:, :count, :count, :count], forward, A)
    cubic = first.evaluate.perturbed(source + mixed(forward, along(g_sss, s_w, s_w, s_w)))

    later = contracted(g_ss, risk[states][:, 0])
    later += expected(cubic[:, :count, count:, count:], shocks)
    source = solver @ slopes + forward @ later @ s_w
    risk_slopes = source + forward @ solve_for_states(source[:, :count], forward, A) @ s_w
    return ThirdOrder(second, cubic, first.evaluate.perturbed(risk_slopes))
