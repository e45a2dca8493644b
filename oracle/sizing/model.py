"""The sizing model: the dispatch model of `add_day`, with the capacities as variables within given ranges.

A converter's lowest level, and its highest next to a start or stop, are piecewise linear in its capacity. The
model takes each as a line, which is exact between two breakpoints and relaxes the limit over a wider range.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Var, VarList
from pyomo.repn import generate_standard_repn

from ies_gym.data import Case, Converter, Floats, Horizon, Hub, InputError

from ..model import Inputs, Term, add_day
from ..problem import Problem
from ..search.compiled import ParametricLP
from ..search.highs import check, make_whole, new_solver
from ..search.milp import Exclusions
from ..search.relaxation import Relaxation
from ..search.tightening import tighten_commitment, tighten_exclusions, with_trade_bounded
from ..threads import pyomo_turn

Range = tuple[float, float]
Ranges = Mapping[str, Range]
"""A range for each part that is sized."""

_ROUNDING = 1e-9


def planning_bounds(case: Case) -> dict[str, Range]:
    """The bounds (4) of the parts that are sized, of which there must be one."""
    if not (bounds := case.plant.size_bounds()):
        raise InputError(
            f"case {case.name!r} has nothing to size: give a source, a converter or a store "
            "bounds = [low, high], a capital_cost and a lifetime"
        )
    return dict(bounds)


def with_capacity(unit: Converter, capacity: float) -> Converter:
    return unit.model_copy(update={"capacity": capacity})


def linear_pieces(unit: Converter, within: Range, dt: float) -> list[Range]:
    """A range of a converter's capacity, split at the breakpoints of its limits, largest piece first."""
    levels = [unit.min_level]
    if unit.committable and unit.ramp is not None:
        levels.append(max(unit.min_level, unit.ramp * dt))
    breakpoints = {level / share for level in levels for share in (1, unit.min_load) if share}
    lower, upper = within
    return list(pairwise([lower, *sorted(point for point in breakpoints if lower < point < upper), upper]))[
        ::-1
    ]


class Line(NamedTuple):
    """A level in kW, as a function of the capacity."""

    constant: float
    slope: float

    def at(self, capacity: float) -> float:
        return self.constant + self.slope * capacity


class LinearLimits(NamedTuple):
    """A converter's limits over a range: `lowest` is nowhere too high, and `switching` nowhere too low."""

    lowest: Line
    switching: Line

    @classmethod
    def of(cls, unit: Converter, within: Range, dt: float) -> Self:
        points = sorted({end for piece in linear_pieces(unit, within, dt) for end in piece})
        return cls(
            _line(lambda size: with_capacity(unit, size).lowest, points) or Line(0.0, unit.min_load),
            _line(lambda size: with_capacity(unit, size).switching_level(dt), points) or Line(0.0, 1.0),
        )

    def error(self, unit: Converter, capacity: float, dt: float) -> float:
        """The kW by which the lines relax the true limits at one capacity."""
        true = with_capacity(unit, capacity)
        kw = true.lowest - self.lowest.at(capacity)
        kw += unit.committable * (self.switching.at(capacity) - true.switching_level(dt))
        return kw if kw > _ROUNDING * capacity else 0.0


def _line(level: Callable[[float], float], points: list[float]) -> Line | None:
    """The line on which the level lies at all these capacities, if there is one."""
    first, last = points[0], points[-1]
    slope = (level(last) - level(first)) / (last - first) if last > first else 0.0
    line = Line(level(first) - slope * first, slope)
    return line if all(abs(line.at(size) - level(size)) <= _ROUNDING * size for size in points) else None


class Enforced(NamedTuple):
    """The constraints that a horizon keeps beyond those of its LP relaxation.

    Attributes:
        closed: the carriers whose balances must close.
        committed: whether converters are wholly on or off.
        one_way: whether stores and markets run one way at a time.
    """

    closed: tuple[str, ...] = ()
    committed: bool = False
    one_way: bool = False


class _RangeParameters(NamedTuple):
    """The parameters of one capacity's range: its ends, and the coefficients of its `LinearLimits`."""

    lower: Term
    upper: Term
    lowest_constant: Term = 0.0
    lowest_slope: Term = 0.0
    switching_constant: Term = 0.0
    switching_slope: Term = 0.0


class SizedModel:
    """The model, compiled once for any ranges of capacities and for every horizon with the steps of `like`.

    Attributes:
        names: the parts that are sized.
        sizes: their columns.
        kw, money: the units of the columns and of the cost, which suit the solver whatever the site's size.
    """

    def __init__(self, case: Case, like: Horizon) -> None:
        self._case, bounds = case, planning_bounds(case)
        self.names = tuple(bounds)
        example = Problem.of(case.with_capacities(_ends(bounds, 1)), like).inputs
        self.hub: Hub = example.hub
        # Bounds may be far wider than the site, so the units come from a plant of the size of its loads.
        peak = max((float(load.max()) for load in example.load.values()), default=0.0) or np.inf
        usual = {name: min(max(peak, lower), upper) for name, (lower, upper) in bounds.items()}
        typical = Relaxation.of(Problem.of(case.with_capacities(usual), like).inputs)
        self.kw, self.money = typical.kw, typical.money
        self._compile(example)
        self._solver = new_solver()

    @pyomo_turn()
    def _compile(self, example: Inputs) -> None:
        model = ConcreteModel()
        model.data = VarList()
        inputs = example.with_each_term(model.data.add)
        parameters = {
            name: _RangeParameters(*(model.data.add() for _ in _RangeParameters._fields))
            for name in self.names
        }
        model.size = Var(self.names)
        products = _McCormick(model, parameters)
        add_day(model, replace(_with_variable_sizes(inputs, model.size, parameters), times=products.times))
        model.shared_power = ConstraintList()  # which follows from running one way at a time
        for name, store in example.hub.stores.items():
            for t in example.steps if name in parameters and store.efficiency < 1 else ():
                both = model.flow[f"{name}_charge", t] + model.flow[f"{name}_discharge", t]
                model.shared_power.add(both <= store.power_ratio * model.size[name])
        # The dispatch comes first, as in a fixed plant's programme, so that the oracle's own rows fit.
        apart = {id(one) for one in (model.data, model.size, model.products)}
        dispatch = [
            one for one in model.component_data_objects(Var) if id(one.parent_component()) not in apart
        ]
        columns = [*dispatch, *model.size.values(), *model.products.values()]
        self._lp = ParametricLP(model, columns, list(model.data.values()))
        self._cost, self.sizes = self._lp.cost_map(model.cost), self._lp.index(model.size.values())
        self._lp.forget_variables()

    def programme(self, day: Horizon, ranges: Ranges, enforced: Enforced) -> Any:
        """A horizon as HiGHS's `HighsLp`, for any plant within the ranges."""
        envelope, solver = self._envelope(day, ranges), self._solver
        data = self._data(envelope.inputs, ranges)
        numbers, model = self._lp.numbers(data), envelope.model
        numbers.column_lower[self.sizes], numbers.column_upper[self.sizes] = self.in_units(ranges)
        numbers.column_upper[model.on] = 1
        trade = envelope.pairs[:, ~envelope.is_store]
        numbers.column_upper[trade] = envelope.numbers.column_upper[trade]
        for carrier in enforced.closed:
            for kind in ("unserved", "dumped"):
                numbers.column_upper[model.columns[f"{kind}_{carrier}"]] = 0
            numbers.column_upper[model.excess.get(carrier, [])] = 0
        self._lp.load(solver, self._cost @ np.append(data, 1.0) * self.kw / self.money, numbers)
        pairs = np.asarray(envelope.exclusive.any(axis=1))
        tighten_commitment(solver, envelope, thorough=False)
        tighten_exclusions(solver, envelope, pairs)
        if enforced.committed:
            make_whole(solver, envelope.on.ravel())
        if enforced.one_way:
            Exclusions(solver, envelope, pairs)
        check(solver.ensureColwise(), "arrange the model")
        return solver.getLp()

    def in_units(self, ranges: Ranges) -> Floats:
        """The lower ends and the upper ends, in the unit of the columns."""
        return np.asarray(np.array([ranges[name] for name in self.names]).T / self.kw)

    def _envelope(self, day: Horizon, ranges: Ranges) -> Relaxation:
        """A plant whose flows span those of every plant in the ranges, so that its limits hold for all."""
        inputs = Problem.of(self._case.with_capacities(_ends(ranges, 1)), day).inputs
        lowest = {
            name: with_capacity(self.hub.converters[name], ranges[name][0]).lowest if name in ranges else kw
            for name, kw in inputs.lowest.items()
        }
        return with_trade_bounded(Relaxation.of(replace(inputs, lowest=lowest), units=(self.kw, self.money)))

    def _data(self, largest: Inputs, ranges: Ranges) -> Floats:
        """The values of the parameters. What is `available` of a sized part is a share of its capacity."""
        shares = {
            name: kw / (largest.capacity[name] or 1.0) if name in ranges else kw
            for name, kw in largest.available.items()
        }
        parameters = []
        for name in self.names:
            unit = self.hub.converters.get(name)
            lines = () if unit is None else LinearLimits.of(unit, ranges[name], largest.dt)
            terms = (term for line in lines for term in (line.constant / self.kw, line.slope))
            parameters.append(_RangeParameters(*(end / self.kw for end in ranges[name]), *terms))
        return np.append(replace(largest, available=shares).terms(), parameters)


def _ends(ranges: Ranges, end: int) -> dict[str, float]:
    return {name: ends[end] for name, ends in ranges.items()}


def _with_variable_sizes(inputs: Inputs, size: Any, parameters: Mapping[str, _RangeParameters]) -> Inputs:
    """The inputs, with an expression in `size` for each term that follows a sized part's capacity."""
    stores = inputs.hub.stores
    follows: dict[str, Callable[[str], Any]] = {
        "capacity": lambda name: size[name],
        "available": lambda name: [share * size[name] for share in inputs.available[name]],
        "lowest": lambda name: parameters[name].lowest_constant + parameters[name].lowest_slope * size[name],
        "switching": lambda name: (
            parameters[name].switching_constant + parameters[name].switching_slope * size[name]
        ),
        "energy_before": lambda name: stores[name].soc_start * size[name],
        "closing": lambda name: [soc * size[name] for soc in stores[name].closing_range(0, inputs.dt)],
    }
    changes: dict[str, Any] = {
        key: {
            name: sized(name) if name in parameters else term for name, term in getattr(inputs, key).items()
        }
        for key, sized in follows.items()
    }
    return replace(inputs, **changes)


class _McCormick:
    """McCormick envelopes of the products of a capacity and a binary.

    Each is exact where the binary is 0 or 1. In between, a narrower range of the capacity makes it tighter.
    """

    def __init__(self, model: Any, parameters: Mapping[str, _RangeParameters]) -> None:
        model.products, model.product_rows = VarList(), ConstraintList()
        self._model, self._parameters = model, parameters
        self._made: dict[tuple[str, int], Term] = {}

    def times(self, term: Term, binary: Term) -> Term:
        """`term * binary`, for a term that is linear in the capacities and has parameters as coefficients."""
        parts = generate_standard_repn(term, quadratic=True)
        total = parts.constant * binary
        for factor, variable in zip(parts.linear_coefs, parts.linear_vars, strict=True):
            total += factor * self._product(variable, binary)
        for factor, pair in zip(parts.quadratic_coefs, parts.quadratic_vars, strict=True):
            parameter, size = sorted(pair, key=self._is_size)
            total += factor * parameter * self._product(size, binary)
        return total

    def _is_size(self, variable: Any) -> bool:
        return variable.parent_component() is self._model.size

    def _product(self, variable: Any, binary: Term) -> Term:
        if not self._is_size(variable):
            return variable * binary
        key = variable.index(), id(binary)
        if key not in self._made:
            parameters, rows = self._parameters[variable.index()], self._model.product_rows
            self._made[key] = product = self._model.products.add()
            rows.add(product >= parameters.lower * binary)
            rows.add(product <= parameters.upper * binary)
            rows.add(product >= variable - parameters.upper * (1 - binary))
            rows.add(product <= variable - parameters.lower * (1 - binary))
        return self._made[key]
