"""The plain path: build a horizon's MILP in Pyomo, solve it, read it back. Edit the model in between."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Objective, value

from ies_gym.data import Case, Day, InputError

from .highs import MIP_OPTIONS, SolverError
from .model import Inputs, add_charging_counts, add_day, add_exclusions
from .schedule import Solution, State, StepState, horizon, schedule_names
from .threads import pyomo_turn


@pyomo_turn()
def build_model(
    case: Case,
    day: int | Day,
    start: State | StepState | None = None,
    reserve: float = 0.0,
    *,
    loads: str = "forecast",
    days: int = 1,
    step_minutes: int = 60,
    steps_after: int = 0,
) -> Any:
    """A Pyomo model of the question that `solve` takes. The names of a schedule are indexed by `steps`."""
    plant, day = case.plant, horizon(case, day, loads, days, step_minutes)
    model = ConcreteModel()
    model.names, model.step_minutes = schedule_names(plant), day.step_minutes
    add_day(model, plant, Inputs.of(case, day, start, steps_after), reserve)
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
    """The schedule and costs of a solved model from `build_model`."""
    schedule = {
        name: np.array([value(getattr(day, name)[t], exception=False) or 0.0 for t in day.steps]).clip(min=0)
        for name in day.names
    }
    if "chp_on" in schedule:
        schedule["chp_on"] = schedule["chp_on"].round().astype(float)
    costs = value(day.direct), value(day.emission), value(day.penalty)
    return Solution(schedule, *costs, day.steps.first(), step_minutes=day.step_minutes)


def solve_model(model: Any, solver: str = "highs") -> Solution:
    """Solve a model from `build_model`. Other solvers than HiGHS keep their own MIP gap."""
    optimise(model, solver)
    return read_solution(model)
