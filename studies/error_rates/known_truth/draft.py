"""A model under construction, with the true verdict on each of its parameters."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesid import Verdict

IDENTIFIED, TWIN, RIDGE = Verdict.IDENTIFIED, Verdict.LOCALLY_IDENTIFIED, Verdict.NOT_IDENTIFIED
#: A prior that holds both of its ends.
UNIT_INTERVAL = "uniform_pdf, , , 0, 1"


@dataclass
class Parameter:
    value: float
    #: What follows the name in `estimated_params`, or None for a parameter that is held.
    prior: str | None
    truth: Verdict = IDENTIFIED
    #: The argument for its identification does not rest on its prior's support, so a plant may
    #: rewrite it as a function of new parameters.
    rewritable: bool = True
    #: Holding it would change another parameter's truth, or undo the design.
    needed: bool = False
    #: In a model that joins independent ones, the one that it belongs to.
    block: str = ""


@dataclass
class Draft:
    rng: np.random.Generator
    design: list[str] = field(default_factory=list)
    equations: dict[str, str] = field(default_factory=dict)
    observables: list[str] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    #: Model-local variables: the coefficients that were rewritten.
    rewritten: dict[str, str] = field(default_factory=dict)
    #: For `initval`. A model that has none is linear.
    guess: dict[str, float] = field(default_factory=dict)
    #: The steady state's closed form, where it has one and the model has no other steady state.
    steady: dict[str, str] = field(default_factory=dict)
    #: Whether the file gives that closed form in place of the guess.
    writes_steady: bool = False
    #: The options of `estimation`.
    options: list[str] = field(default_factory=list)
    #: Equivalent points, each as its changes. They are the evidence for every `TWIN`.
    twins: list[dict[str, float]] = field(default_factory=list)
    #: Whether the null space of the moments' Jacobian tells which parameters are on a ridge.
    is_regular: bool = True
    #: For each series with gaps, `(k, i)`: it is seen in the periods that leave i on division by k.
    gaps: dict[str, tuple[int, int]] = field(default_factory=dict)

    @property
    def estimated(self) -> dict[str, Parameter]:
        return {name: p for name, p in self.parameters.items() if p.prior}

    @property
    def shocks(self) -> list[str]:
        return [n.removeprefix("stderr_") for n in self.parameters if n.startswith("stderr_")]

    def number(self, low: float, high: float) -> float:
        """Three digits, as someone would type it."""
        return typed(self.rng.uniform(low, high))

    def magnitude(self, low: float, high: float) -> float:
        """Uniform in logs."""
        return typed(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def sign(self) -> int:
        return 1 if self.chance(0.5) else -1

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick[T](self, *options: T) -> T:
        return options[self.rng.integers(len(options))]

    def start(self, design: str, observe: str, **equations: str) -> None:
        """Each equation goes by the variable that it adds to the model."""
        self.design, self.observables, self.equations = [design], observe.split(), equations

    def share(self, name: str, low: float, high: float) -> float:
        """A parameter between 0 and 1."""
        value = self.number(low, high)
        mean = np.clip(value + self.rng.normal(0, 0.12), 0.3, 0.75)
        beta = f"beta_pdf, {mean:.2f}, {self.rng.uniform(0.1, 0.2):.2f}"
        return self.add(name, value, self.pick(beta, beta, beta, UNIT_INTERVAL))

    def positive(self, name: str, low: float, high: float) -> float:
        value = self.number(low, high)
        mean = value * self.rng.lognormal(0, 0.25)
        sd = mean * self.rng.uniform(0.2, 0.5)
        return self.add(name, value, f"gamma_pdf, {mean:.3g}, {sd:.3g}")

    def real(self, name: str, value: float, sd: float) -> float:
        mean = value + self.rng.normal(0, 0.7 * sd)
        return self.add(name, value, f"normal_pdf, {mean:.3g}, {sd:.3g}")

    def sizes(self, *shocks: str, low: float = 0.3, high: float = 1.2) -> None:
        for shock in shocks:
            value = self.number(low, high)
            mean = value * self.rng.lognormal(0, 0.3)
            family, spread = self.pick(("inv_gamma", 0.5), ("inv_gamma", 2), ("gamma", 0.5))
            self.add(f"stderr_{shock}", value, f"{family}_pdf, {mean:.3g}, {spread * mean:.3g}")
            self.parameters[f"stderr_{shock}"].rewritable = False

    def add(self, name: str, value: float, prior: str | None) -> float:
        self.parameters[name] = Parameter(value, prior)
        return value

    def value(self, name: str) -> float:
        return self.parameters[name].value

    def remove(self, name: str) -> float:
        return self.parameters.pop(name).value

    def protect(self) -> None:
        """Keep plants out of a model whose argument rests on its priors' supports."""
        for parameter in self.parameters.values():
            parameter.rewritable = False

    def twin(self, design: str | None = None, **changes: float) -> None:
        """A distant equivalent point. What it changes is locally identified, unless on a ridge."""
        self.twins.append(changes)
        moved = [name for name, value in changes.items() if value != self.value(name)]
        self.label(TWIN, *(n for n in moved if self.parameters[n].truth != RIDGE), design=design)

    def hold(self, *names: str) -> None:
        for name in names:
            self.parameters[name].prior = None

    def label(self, truth: Verdict, *names: str, design: str | None = None) -> None:
        """State the truth about these parameters, and keep them as they are."""
        for name in names:
            parameter = self.parameters[name]
            parameter.truth, parameter.rewritable, parameter.needed = truth, False, True
        if design:
            self.design.append(design)

    def is_seen(self, name: str, periods: np.ndarray) -> np.ndarray:
        step, phase = self.gaps.get(name, (1, 0))
        return periods % step == phase

    def text(self) -> str:
        """The model as a Dynare file."""
        values = {name: p.value for name, p in self.parameters.items()}
        plain = [name for name in values if not name.startswith(("stderr_", "corr_"))]
        pairs = [name for name in values if name.startswith("corr_")]
        lines = [
            f"// {'; '.join(self.design)}.",
            f"var {' '.join(self.equations)};",
            f"varexo {' '.join(self.shocks)};",
            *([f"parameters {' '.join(plain)};"] if plain else []),
            *(f"{name} = {values[name]};" for name in plain),
            "model;" if self.guess else "model(linear);",
            *(f"  #{name} = {formula};" for name, formula in self.rewritten.items()),
            *(f"  {equation};" for equation in self.equations.values()),
            "end;",
            *self._steady_state(),
            "shocks;",
            *(f"  var {shock}; stderr {values[f'stderr_{shock}']};" for shock in self.shocks),
            *(f"  {_spelled(name)} = {values[name]};" for name in pairs),
            "end;",
            f"varobs {' '.join(self.observables)};",
            "estimated_params;",
            *(f"  {_spelled(n)}, {p.prior}; // {p.truth}" for n, p in self.estimated.items()),
            "end;",
        ]
        if self.options:
            lines.append(f"estimation({', '.join(self.options)});")
        return "\n".join(lines) + "\n"

    def _steady_state(self) -> list[str]:
        if self.writes_steady:
            formulas = {name: f"({formula})" for name, formula in self.rewritten.items()}
            rows = [f"  {y} = {substitute(x, formulas)};" for y, x in self.steady.items()]
            return ["steady_state_model;", *rows, "end;"]
        rows = [f"  {name} = {value};" for name, value in self.guess.items()]
        return ["initval;", *rows, "end;"] if rows else []


def typed(value: float) -> float:
    return float(f"{value:.3g}")


def substitute(text: str, new: Mapping[str, str]) -> str:
    """Replace whole names."""
    return re.sub(r"(?<![\w.])[A-Za-z]\w*", lambda name: new.get(name[0], name[0]), text)


def _spelled(name: str) -> str:
    kind, *shocks = name.split("_")
    return f"{kind} {', '.join(shocks)}" if kind in ("stderr", "corr") else name
