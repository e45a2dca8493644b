"""The plain path: build a day's MILP in Pyomo, solve it, read it back. Edit the model in between."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Objective, value

from ies_gym.data import Case, Day, InputError

from .highs import MIP_OPTIONS, SolverError
from .model import Inputs, add_charging_counts, add_day, add_exclusions
from .schedule import SCHEDULE, Solution, State
from .threads import pyomo_turn


@pyomo_turn()
def build_model(case: Case, day: Day, start: State | None = None, reserve: float = 0.0) -> Any:
    """A Pyomo model of (7)-(38) for one day. Its variables have the names in `SCHEDULE`, indexed by hour."""
    plant = case.plant
    start = State.opening(plant) if start is None else start.checked(plant)
    model = ConcreteModel()
    add_day(model, plant, Inputs.of(plant, day, case.penalty_price, start), reserve)
    add_exclusions(model, plant, plant.capacities)
    add_charging_counts(model)
    model.objective = Objective(expr=model.cost)
    return model


@pyomo_turn()
def optimise(model: Any, solver: str = "highs") -> None:
    """Solve any Pyomo model to proven optimality and load its values, or raise `SolverError`."""
    import pyomo.environ as pyo  # registers the solvers; slow, and the kept solver does without it

    engine = pyo.SolverFactory(solver)
    if not engine.available(exception_flag=False):
        raise InputError(f"Pyomo cannot find the solver {solver!r}")
    options = MIP_OPTIONS if solver == "highs" else {}
    results = engine.solve(model, load_solutions=False, options=options)
    if not pyo.check_optimal_termination(results):
        raise SolverError(f"{solver} found no optimum: {results.solver.termination_condition}")
    model.solutions.load_from(results)


def read_solution(day: Any) -> Solution:
    """The schedule and costs of a solved day block."""
    schedule = {
        name: np.array([getattr(day, name)[t].value or 0.0 for t in day.hours]).clip(min=0)
        for name in SCHEDULE
    }
    return Solution(schedule, value(day.direct), value(day.emission), value(day.penalty), day.hours.first())


def solve_model(model: Any, solver: str = "highs") -> Solution:
    """Solve a model from `build_model`. Other solvers than HiGHS keep their own MIP gap."""
    optimise(model, solver)
    return read_solution(model)
