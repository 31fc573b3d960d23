"""The pruned second-order solution as steps of a graph, for samplers that need many gradients.

It is `solution.second_order` and `solution.pruned` in another arithmetic, for a model without unit
roots. Let `w = (s[t-1], e[t])`, and let `m` list the products of two of its entries. Then

    y[t] - ȳ = g w + Q m + r,    R Q + Γ₊ Q_ss (H ⊙ H) + F (Z ⊙ Z) = 0,

where `H w` are today's states, `Z w` the equations' arguments, and `F` their second derivatives.
`A ⊙ A` takes `m` to the products of two entries of `A w`. The risk term `r` makes the equations
hold on average over tomorrow's shocks.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from bayesid.autodiff.equations import lyapunov, stein
from bayesid.autodiff.graph import Graph, Matrix
from bayesid.model.equations import Equations
from bayesid.model.tape import MatrixTape
from bayesid.observables.compiled import GraphStateSpace, Values, at_levels, observed_in_graph
from bayesid.observables.first_order import rule_in_graph
from bayesid.solution.first_order import Solution
from bayesid.solution.second_order import derivative_tapes

type Pairs = Sequence[tuple[int, int]]


def pruned_in_graph(
    first: Solution, graph: Graph, reference: Solution, free: Mapping[str, Matrix]
) -> GraphStateSpace:
    """`first` is the model's first-order solution, and `reference` the pruned one's rule."""
    equations = first.model.equations
    values: Values = {**first.point, **free}
    levels, g = rule_in_graph(graph, first, values)
    values = at_levels(equations, values, levels)
    states, size = list(equations.states), len(equations.variables)
    n, k = len(states), len(equations.shocks)
    ss, ee = _pairs(range(n)), _pairs(range(n, n + k))
    innovations = [*product(range(n), range(n, n + k)), *ee]
    m, G, H = ss + innovations, g[:, :n], g.take(states)
    HH, shocks = _squared(H, ss, m), graph.matrix(first.model.covariance, values)[:k, :k]

    lead, (arguments, hessians) = graph.matrix(equations.lead, values), _hessians(equations)
    R = graph.matrix(equations.current, values) + lead @ G @ np.eye(size)[states]
    F, solver = graph.matrix(hessians, values), -R.inverse()[0]
    Z = graph.stack(G @ H, g, np.eye(size + k)[:, [*states, *range(size, size + k)]])
    Q, forward = solver @ F @ _squared(Z, arguments, m), solver @ lead
    if n:
        Q += forward @ stein(forward, Q[:, : len(ss)], HH[:, : len(ss)]) @ HH

    P = lyapunov(H[:, :n], H[:, n:] @ shocks @ H[:, n:].T)
    V = graph.assemble((n + k, n + k), {(0, 0): P, (n, n): shocks} if n else {(0, 0): shocks})
    expected = graph.stack(*(V[a, b] for a, b in m))
    surprise = graph.assemble((Z.rows, n + k), {(0, n): g[:, n:]})
    ahead = (lead @ Q[:, -len(ee) :] + F @ _squared(surprise, arguments, ee)) @ expected[-len(ee) :]
    shift = Q @ expected - (R + lead).inverse()[0] @ ahead
    mean = levels + shift + G @ (np.eye(n) - H[:, :n]).inverse()[0] @ shift.take(states)

    # The columns are the first-order states, the second-order ones, `ss`, `e` and the innovations.
    def row(x: Matrix | None, v: Matrix | None, products: Matrix | None) -> Matrix:
        blocks: dict[tuple[int, int], Matrix] = {}
        count = 2 * n + len(ss)
        if x:
            blocks |= {(0, 0): x[:, :n], (0, count): x[:, n:]}
        if v:
            blocks[0, n] = v
        if products:
            blocks |= {(0, 2 * n): products[:, : len(ss)], (0, count + k): products[:, len(ss) :]}
        rows = next(iter(blocks.values())).rows
        return graph.assemble((rows, count + k + len(innovations)), blocks)

    shown = [equations.variables.index(y) for y in reference.model.equations.declared]
    laws = row(H, None, None), row(None, H[:, :n], Q.take(states)), row(None, None, HH)
    response = graph.stack(row(g, G, Q).take(shown), *laws)
    means = graph.assemble((response.rows, 1), {(0, 0): mean.take(shown)})
    system = observed_in_graph(reference, free, means, response)
    # The rule's product shocks are standard normal. Here they have Isserlis's covariance instead.
    is_product = np.isin(np.arange(system.covariance.rows), k + np.arange(len(innovations)))
    theirs = _squared(V, innovations, innovations) * np.array(
        [[1.0 + (a == b) for a, b in innovations]]
    )
    blocks = {(0, 0): system.covariance * ~is_product[:, None], (k, k): theirs}
    return replace(system, covariance=graph.assemble(system.covariance.shape, blocks))


def _pairs(indices: range) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(indices, 2))


def _squared(A: Matrix, rows: Pairs, columns: Pairs) -> Matrix:
    """The coefficient of `w[a] w[b]` in `(A w)[i] (A w)[j]`, for `(i, j)` and `(a, b)` in these."""
    left, right = (A.take([pair[side] for pair in rows]) for side in (0, 1))
    a, b = (np.eye(A.columns)[:, [pair[side] for pair in columns]] for side in (0, 1))
    halves = 1 - (a * b).sum(axis=0, keepdims=True) / 2
    return (left @ a * (right @ b) + left @ b * (right @ a)) * halves


def _hessians(equations: Equations) -> tuple[Pairs, MatrixTape]:
    """The pairs of arguments that some equation multiplies, and each equation's coefficients."""
    columns: dict[tuple[int, int], int] = {}
    entries = {}
    for row, (places, tape) in enumerate(derivative_tapes(equations, 2)):
        for (_, flat), entry in tape.entries.items():
            i, j = (places[x] for x in divmod(flat, len(places)))
            if i <= j:
                entries[row, columns.setdefault((i, j), len(columns))] = entry / (1 + (i == j))
    return list(columns), MatrixTape((len(equations.variables), len(columns)), entries)
