"""The Pyomo model as matrices, compiled once for each shape of horizon."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var, VarList

from ..model import Inputs, add_day, exclusive_pairs
from ..model.balances import exchanges
from ..threads import pyomo_turn
from .parametric import Columns, ParametricLP


class Compiled:
    """The matrices of one shape, for any data and capacities, and where each quantity lies in them.

    Attributes:
        columns: by name and step, the schedule's flows. `unserved_` has only what `excess` does not.
        on: by committable converter and hour.
        pairs: by way (taking, then giving), exclusive pair and step.
        peaks: by market with a demand charge, the rise of each billing period's peak.
        added: the variables of the inputs' `extension`.
        slack: the columns that leave a balance open.
        balances: by carrier and step, the rows.
        dynamics: by store and step, the rows that carry its energy on.
        first_basis: from which the simplex method starts, which saves it about half of its steps.
    """

    @pyomo_turn()
    def __init__(self, example: Inputs, reserve: float) -> None:
        model, hub, steps = ConcreteModel(), example.hub, example.steps
        model.data = VarList()
        add_day(model, inputs := example.with_each_term(model.data.add), reserve)
        added = example.extension(model, inputs) if example.extension else ()
        variables = [
            one for one in model.component_data_objects(Var) if one.parent_component() is not model.data
        ]
        self.lp = lp = ParametricLP(model, variables, list(model.data.values()))
        self.objective, self.direct, self.penalty = map(
            lp.cost_map, (model.cost, model.direct, model.penalty)
        )

        def by_step(variable: Any, names: Iterable[str]) -> dict[str, Columns]:
            return {name: lp.index(variable[name, t] for t in steps) for name in names}

        def by_hour(variable: Any) -> Columns:
            columns = lp.index(variable[name, hour] for name in self.committable for hour in example.hours)
            return columns.reshape(-1, len(example.hours))

        self.committable = list(example.may_switch)
        self.on, self.stop = by_hour(model.on), by_hour(model.stop)
        self.hour_of = np.array([example.hour(t) - example.hours.start for t in steps])
        self.names = hub.dispatch_names
        self.columns = by_step(
            model.flow, (one for one in self.names if not isinstance(model.flow[one, steps[0]], float))
        )
        for kind, variable in (("unserved", model.shed), ("dumped", model.dumped)):
            self.columns |= {
                f"{kind}_{one}": at for one, at in by_step(variable, example.shortfall_price).items()
            }
        self.excess = by_step(model.excess, example.excess_price)
        self.peaks = {
            name: lp.index(model.peak_rise[name, period] for period in range(len(lengths)))
            for name, lengths in example.periods.items()
        }
        self.added = lp.index(added)
        self.slack = lp.index([*model.shed.values(), *model.dumped.values(), *model.excess.values()])
        self.exchanges, self.pair_names = exchanges(hub), exclusive_pairs(hub)
        ways = [
            [self.columns[getattr(pair, way)] for pair in self.pair_names] for way in ("taking", "giving")
        ]
        self.pairs = np.array(ways, dtype=np.int32).reshape(2, -1, len(steps))
        self.balances = {
            one: lp.rows(model.balance[one, t] for t in steps) for one in example.shortfall_price
        }
        self.dynamics = {name: lp.rows(model.dynamics[name, t] for t in steps) for name in hub.stores}
        self.first_basis = lp.basis(_usually_free(model, example))
        lp.forget_variables()


def _usually_free(model: Any, inputs: Inputs) -> Iterator[tuple[Any, Any]]:
    """Equations, each with a variable that mostly takes whatever value it asks for."""
    hub = inputs.hub
    closing = {one.carrier: f"{name}_buy" for name, one in hub.markets.items() if one.buy is not None}
    for name, unit in hub.converters.items():
        # Each closes the one carrier that it adds, so the basis is triangular.
        new = (unit.inputs.keys() | unit.outputs.keys()) - closing.keys()
        if len(new) == 1 and not unit.links_steps:
            closing[new.pop()] = name
    for t in inputs.steps:
        yield from ((model.balance[carrier, t], model.flow[flow, t]) for carrier, flow in closing.items())
        yield from ((model.dynamics[name, t], model.flow[f"{name}_energy", t]) for name in hub.stores)


@dataclass(frozen=True)
class _Shape:
    """All that a compiled model depends on. `example` is any inputs of that shape."""

    key: Hashable
    reserve: float
    example: Inputs = field(compare=False)


@lru_cache(maxsize=512)
def _compiled(shape: _Shape) -> Compiled:
    return Compiled(shape.example, shape.reserve)


def compiled(inputs: Inputs, reserve: float) -> Compiled:
    """The matrices for these inputs, and for all of their shape."""
    return _compiled(_Shape(inputs.shape(), reserve, inputs))
