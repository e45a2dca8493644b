"""The sizing model: the dispatch model of `add_day`, with the capacities as variables within given ranges.

A converter's lowest level, and its highest next to a start or stop, are piecewise linear in its capacity. The
model takes each as a line, which is exact between two breakpoints and relaxes the limit over a wider range.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, ConstraintList, Var, VarList
from pyomo.repn import generate_standard_repn
from scipy.sparse import csc_array, csr_array

from ies_gym.data import Case, Converter, Floats, Horizon, Hub, InputError
from ies_gym.data.hub import primitives

from ..model import Inputs, Term, add_day
from ..problem import Problem
from ..search.compiled import ParametricLP
from ..search.highs import Columns, check, make_whole, new_solver
from ..search.milp import Exclusions
from ..search.relaxation import Relaxation
from ..search.tightening import tighten_commitment, tighten_exclusions, with_trade_bounded
from ..threads import pyomo_turn

Range = tuple[float, float]
Ranges = Mapping[str, Range]
"""A range for each part that is sized."""

BLOCK_STEPS = 168
"""A long horizon is decomposed into blocks of about so many steps."""
MOST_STEPS_WHOLE = 384
LINKING = -1
"""In place of a block's number, marks a column that several blocks read."""

_ROUNDING = 1e-9


def planning_bounds(case: Case) -> dict[str, Range]:
    """The bounds (4) of the parts that are sized, of which there must be one."""
    if not (bounds := case.plant.size_bounds()):
        raise InputError(
            f"case {case.name!r} has nothing to size: give a source, a converter or a store "
            "bounds = [low, high], a capital_cost and a lifetime"
        )
    return dict(bounds)


def cyclic_ranges(hub: Hub) -> dict[str, Range]:
    """For each cyclic store, the range of the `soc_start` that planning may choose."""
    plant, ranges = primitives.lower(hub), {}
    for name, store in hub.stores.items():
        if store.cyclic:
            # It cannot close above the state at which charging just makes up its standing loss.
            storage, loss = plant.storages[name], -math.log1p(-store.standing_loss)
            gain = storage.efficiency[0] * plant.flows[storage.charge].rating
            held = max((1 - _ROUNDING) * gain / loss, store.soc_start) if loss else 1.0
            ranges[name] = store.soc_min, min(store.soc_max, held)
    return ranges


def with_soc_start(case: Case, soc_start: Mapping[str, float]) -> Case:
    """The case with some of its stores opening, and so closing, at these states of charge."""
    stores = {name: {"soc_start": soc} for name, soc in soc_start.items()}
    return replace(case, plant=case.plant.updated({"stores": stores})) if stores else case


def with_capacity(unit: Converter, capacity: float) -> Converter:
    return unit.model_copy(update={"capacity": capacity})


def linear_pieces(unit: Converter, within: Range, dt: float) -> list[Range]:
    """A range of a converter's capacity, split at the breakpoints of its limits, largest piece first."""
    levels = [unit.min_level]
    if unit.committable and unit.ramp is not None:
        levels.append(max(unit.min_level, unit.ramp * dt))
    breakpoints = {level / share for level in levels for share in (1, unit.least_share) if share}
    lower, upper = within
    inner = sorted(point for point in breakpoints if lower < point < upper)
    return list(pairwise([lower, *inner, upper]))[::-1]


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
            _line(lambda size: with_capacity(unit, size).lowest, points) or Line(0.0, unit.least_share),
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


class Programme(NamedTuple):
    """A mixed-integer linear programme. Its columns `shared` are those that all horizons have in common."""

    cost: Floats
    lower: Floats
    upper: Floats
    rows: Any
    row_lower: Floats
    row_upper: Floats
    shared: Columns
    integers: Columns

    @classmethod
    def of(cls, solver: Any, shared: Columns) -> Self:
        """The programme that a solver holds."""
        check(solver.ensureColwise(), "arrange the model")
        lp = solver.getLp()
        matrix, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
        integers = np.flatnonzero([kind == highspy.HighsVarType.kInteger for kind in lp.integrality_])
        return cls(
            np.array(lp.col_cost_),
            np.array(lp.col_lower_),
            np.array(lp.col_upper_),
            csc_array((matrix.value_, matrix.index_, matrix.start_), shape=shape).tocsr(),
            np.array(lp.row_lower_),
            np.array(lp.row_upper_),
            shared,
            integers.astype(np.int32),
        )


def block_span(rows: Any, block_of: Columns) -> tuple[Columns, Columns]:
    """The first and the last block among each row's entries. Both are `LINKING` where none has a block."""
    blocks, count = block_of[rows.indices], rows.shape[0]
    row = np.repeat(np.arange(count), np.diff(rows.indptr))[blocks != LINKING]
    last = np.full(count, LINKING, dtype=np.int32)
    np.maximum.at(last, row, blocks[blocks != LINKING])
    first = last.copy()
    np.minimum.at(first, row, blocks[blocks != LINKING])
    return first, last


class SizedMatrices:
    """The sizing model compiled for one shape of horizon, with its data and its ranges left as parameters.

    Attributes:
        shared: the columns of the capacities, and then of the opening energies.
        block_of: each column's block of steps, or `LINKING`.
    """

    @pyomo_turn()
    def __init__(self, example: Relaxation, names: Sequence[str], cyclic: Ranges, blocks: int) -> None:
        model = ConcreteModel()
        model.data = VarList()
        inputs = example.inputs.with_each_term(model.data.add)
        parameters = {
            name: _RangeParameters(*(model.data.add() for _ in _RangeParameters._fields)) for name in names
        }
        model.size = Var(names)
        products = _McCormick(model, parameters)
        inputs = _with_variable_sizes(inputs, model.size, parameters)
        add_day(model, replace(_with_variable_openings(model, inputs, cyclic), times=products.times))
        model.shared_power = ConstraintList()  # which follows from running one way at a time
        for name, storage in inputs.plant.storages.items():
            most_in, most_out = (
                inputs.plant.flows[one].rating for one in (storage.charge, storage.discharge)
            )
            for t in inputs.steps if name in parameters and min(storage.efficiency) < 1 and most_out else ():
                both = model.flow[storage.charge, t] + most_in / most_out * model.flow[storage.discharge, t]
                model.shared_power.add(both <= most_in * model.size[name])
        # The dispatch comes first, as in a fixed plant's programme, so that the oracle's own rows fit.
        apart = {id(one) for one in (model.data, model.size, model.opening, model.products)}
        dispatch = [
            one for one in model.component_data_objects(Var) if id(one.parent_component()) not in apart
        ]
        shared = [*model.size.values(), *model.opening.values()]
        self.lp = ParametricLP(model, [*dispatch, *shared, *model.products.values()], [*model.data.values()])
        self.cost, self.shared = self.lp.cost_map(model.cost), self.lp.index(shared)
        self.lp.forget_variables()
        self._dispatch = example.model
        self.block_of = self._assign_blocks(len(inputs.steps), blocks)

    def _assign_blocks(self, steps: int, blocks: int) -> Columns:
        """Each row goes to the block of its latest flow. A column whose rows lie in several links them."""
        starts, indices = self.lp.pattern
        block_of = np.full(self.cost.shape[0], LINKING, dtype=np.int32)
        rows = csr_array((np.ones(len(indices)), indices, starts), shape=(len(starts) - 1, len(block_of)))
        columns = rows.T.tocsr()
        for flow in self._dispatch.columns.values():
            block_of[flow] = np.arange(steps) * blocks // steps
        # Other columns, such as starts, take their place from the flows beside them. Any choice is valid.
        beside = block_span(columns, block_span(rows, block_of)[1])
        block_of = np.where((block_of == LINKING) & (beside[0] == beside[1]), beside[0], block_of)
        first, last = block_span(columns, block_span(rows, block_of)[1])
        block_of = np.where(first == last, last.clip(min=0), LINKING).astype(np.int32)
        block_of[self.shared] = LINKING
        return block_of

    def slack(self, carriers: Sequence[str]) -> Columns:
        """The columns that leave the balances of these carriers open."""
        model = self._dispatch
        own = [model.columns[f"{kind}_{one}"] for one in carriers for kind in ("unserved", "dumped")]
        excess = [model.excess[one] for one in carriers if one in model.excess]
        return np.concatenate([model.slack[:0], *own, *excess])


class SizedModel:
    """A case's sizing model, for any ranges of capacities and for every horizon with the steps of `like`.

    Args:
        cyclic: whether the energy with which each cyclic store opens and closes is a variable too.

    Attributes:
        names: the parts that are sized.
        cyclic: the range of `soc_start` of each store whose opening energy is a variable.
        blocks: how many blocks of steps a horizon has.
        kw, money: the units of the columns and of the cost, which suit the solver whatever the site's size.
    """

    def __init__(self, case: Case, like: Horizon, cyclic: bool = False) -> None:
        self._case, bounds = case, planning_bounds(case)
        self.names = tuple(bounds)
        example = Problem.of(case.with_capacities(_ends(bounds, 1)), like).inputs
        self.hub: Hub = example.hub
        self.cyclic = cyclic_ranges(self.hub) if cyclic else {}
        # Bounds may be far wider than the site, so the units come from a plant of the size of its loads.
        peak = max((float(load.max()) for load in example.load.values()), default=0.0) or np.inf
        usual = {name: min(max(peak, lower), upper) for name, (lower, upper) in bounds.items()}
        with PauseGC():  # which would walk a year's million expressions over and over
            typical = Relaxation.of(Problem.of(case.with_capacities(usual), like).inputs)
        self.kw, self.money = typical.kw, typical.money
        self.blocks = like.steps // BLOCK_STEPS if like.steps > MOST_STEPS_WHOLE else 1
        self._by_shape: dict[Hashable, SizedMatrices] = {}
        self._solver = new_solver()

    def programme(self, day: Horizon, ranges: Ranges, enforced: Enforced) -> Programme:
        """A horizon's programme, for any plant within the ranges."""
        return self.with_matrices(day, ranges, enforced)[0]

    def with_matrices(
        self, day: Horizon, ranges: Ranges, enforced: Enforced
    ) -> tuple[Programme, SizedMatrices]:
        """`programme`, and the matrices that it fills. Calendar months give horizons different shapes."""
        with PauseGC():
            envelope, solver = self._envelope(day, ranges), self._solver
            if (shape := envelope.inputs.shape()) not in self._by_shape:
                self._by_shape[shape] = SizedMatrices(envelope, self.names, self.cyclic, self.blocks)
        matrices, data = self._by_shape[shape], self._data(envelope.inputs, ranges)
        numbers, model, shared = matrices.lp.numbers(data), envelope.model, matrices.shared
        numbers.column_lower[shared], numbers.column_upper[shared] = self.in_units(ranges)
        numbers.column_upper[model.on] = 1
        trade = envelope.pairs[:, ~envelope.is_store]
        numbers.column_upper[trade] = envelope.numbers.column_upper[trade]
        numbers.column_upper[matrices.slack(enforced.closed)] = 0
        matrices.lp.load(solver, matrices.cost @ np.append(data, 1.0) * self.kw / self.money, numbers)
        pairs = np.asarray(envelope.exclusive.any(axis=1))
        tighten_commitment(solver, envelope, thorough=False)
        tighten_exclusions(solver, envelope, pairs)
        if enforced.committed:
            make_whole(solver, envelope.on.ravel())
        if enforced.one_way:
            Exclusions(solver, envelope, pairs)
        return Programme.of(solver, shared), matrices

    def in_units(self, ranges: Ranges) -> Floats:
        """The lower ends and the upper ends of the shared columns, in their unit."""
        ends = [ranges[name] for name in self.names]
        for name, (least, most) in self.cyclic.items():
            smallest, largest = ranges.get(name, (self.hub.stores[name].capacity,) * 2)
            ends.append((least * smallest, most * largest))
        return np.asarray(np.array(ends).T / self.kw)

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


def _with_variable_openings(model: Any, inputs: Inputs, cyclic: Ranges) -> Inputs:
    """The inputs, with a variable `model.opening` as each cyclic store's first and last energy."""
    model.opening, model.opening_range = Var(list(cyclic)), ConstraintList()
    before, closing = dict(inputs.energy_before), dict(inputs.closing)
    for name, (least, most) in cyclic.items():
        before[name] = opening = model.opening[name]
        closing[name] = [opening, opening if inputs.hub.stores[name].exact_end else closing[name][1]]
        model.opening_range.add(opening >= least * inputs.capacity[name])
        model.opening_range.add(opening <= most * inputs.capacity[name])
    return replace(inputs, energy_before=before, closing=closing)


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
