"""The curve of equivalent values through the point."""

import time

import numpy as np

from bayesid.checks.rank.equivalents import Walker

#: The most points on either side of the start.
_POINTS = 30


def trace_curve(walker: Walker, members: list[int], deadline: float) -> dict[str, list[float]]:
    """Follow a smallest confounded set both ways, until it nears the admissible region's edge.

    Each side stops early once `time.process_time` has passed `deadline`.
    """
    start = walker.correct(walker.start, range(len(walker.start)))
    assert start is not None
    heading = _tangent(start.jacobian, members, walker.reach)
    before, after = (_follow(walker, members, sign * heading, deadline) for sign in (-1, 1))
    points = [walker.values(position) for position in [*before[::-1], walker.start, *after]]
    names = [walker.point.question.model.estimated[i] for i in members]
    return {name: [point[name] for point in points] for name in names}


def _follow(
    walker: Walker, members: list[int], heading: np.ndarray, deadline: float
) -> list[np.ndarray]:
    """Step along the tangent, hold the parameter that moves fastest, and correct the others."""
    position, length = walker.start, 0.1
    points: list[np.ndarray] = []
    while len(points) < _POINTS and length > 0.002:
        if points and time.process_time() > deadline:
            break
        scale = np.maximum(walker.reach, np.abs(position))
        guess = position + length * heading / np.abs(heading / scale).max()
        fastest = np.argmax(np.abs(heading / scale))
        held = [i for i in range(len(guess)) if i == fastest or i not in members]
        inside = ((walker.lower <= guess) & (guess <= walker.upper)).all()
        arrival = walker.correct(guess, held) if inside else None
        if arrival is None or not arrival.equivalent:
            length /= 3
            continue
        position = arrival.position
        points.append(position)
        tangent = _tangent(arrival.jacobian, members, scale)
        heading = tangent if (tangent / scale) @ (heading / scale) > 0 else -tangent
    return points


def _tangent(jacobian: np.ndarray, members: list[int], scale: np.ndarray) -> np.ndarray:
    columns = np.vstack([jacobian[:, members] * scale[members], np.zeros((len(members),) * 2)])
    tangent = np.zeros(len(scale))
    tangent[members] = np.linalg.svd(columns, full_matrices=False)[2][-1] * scale[members]
    return tangent
