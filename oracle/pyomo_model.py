"""The MILP as a Pyomo model that users can edit: build it, solve it, and read the solution back."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, Objective, Reference, Var, value

from ies_gym.data import Case, InputError
from ies_gym.data.caveats import DEFAULT_LOADS, warn_of_caveats
from ies_gym.data.timeseries import Horizon

from .model import Term, add_charging_counts, add_day, add_exclusions
from .problem import Problem, Start
from .search.highs import MIP_OPTIONS, SolverError
from .solution import Solution, horizon
from .threads import pyomo_turn


@pyomo_turn()
def build_model(
    case: Case,
    day: int | Horizon,
    start: Start = None,
    reserve: float = 0.0,
    *,
    loads: str = DEFAULT_LOADS,
    days: int = 1,
    step_minutes: int = 60,
    steps_after: int = 0,
) -> Any:
    """A Pyomo model of the problem that `solve` takes.

    `model.flow[name, step]` is an entry of the schedule, for each of `model.names` and `model.steps`. So is
    `model.NAME[step]`, wherever the name is an identifier that the model does not use for something else.
    """
    problem = Problem.of(case, horizon(case, day, loads, days, step_minutes), start, steps_after)
    if not isinstance(day, Horizon):
        warn_of_caveats(case, loads, step_minutes)
    inputs, model = problem.inputs, ConcreteModel()
    add_day(model, inputs, reserve)
    add_exclusions(model, inputs)
    add_charging_counts(model, inputs)
    model.objective = Objective(expr=model.cost)
    model.names, model.carriers, model.step_minutes = (
        problem.names,
        tuple(case.slack_prices),
        inputs.step_minutes,
    )
    model.whole_names = {f"{name}_on" for name in inputs.may_switch}

    def hub_flow(name: str, t: int) -> Term:
        return model.flow[name, t]

    _name_flows(
        model,
        {(name, t): problem.flow(name, partial(hub_flow, t=t)) for name in model.names for t in inputs.steps},
    )
    model.emission, model.emissions_kg = (
        Expression(
            expr=sum(
                inputs.at(each, t) * model.flow[name, t]
                for name, each in per_kw.items()
                for t in inputs.steps
            )
        )
        for per_kw in (problem.emission_prices, problem.emission_factors)
    )
    model.direct.expr -= model.emission
    model.cost.expr += model.emission
    for name in model.names:
        if name.isidentifier() and not name.startswith("_") and not hasattr(model, name):
            model.add_component(name, Reference({t: model.flow[name, t] for t in inputs.steps}, ctype=Var))
    return model


def _name_flows(model: Any, terms: Mapping[tuple[str, int], Term]) -> None:
    """Make each entry of the schedule a variable, so that users can fix it or bound it."""
    derived = [key for key, term in terms.items() if isinstance(term, float) or not term.is_variable_type()]
    model.derived = Var(derived)
    model.deriving = Constraint(derived, rule=lambda _, *key: model.derived[key] == terms[key])
    model.flow.update({**terms, **dict(model.derived.items())})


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


def read_solution(model: Any) -> Solution:
    """The schedule and costs of a solved model from `build_model`."""
    schedule = {}
    for name in model.names:
        flow = np.array(
            [value(model.flow[name, t], exception=False) or 0.0 for t in model.steps], dtype=float
        )
        schedule[name] = (flow.round() if name in model.whole_names else flow).clip(min=0) + 0.0
    direct, emission, penalty = (float(value(cost)) for cost in (model.direct, model.emission, model.penalty))
    first = model.steps.first()
    return Solution(
        schedule,
        direct,
        emission,
        penalty,
        first,
        0.0,
        model.step_minutes,
        model.carriers,
        emissions_kg=float(value(model.emissions_kg)),
    )


def solve_model(model: Any, solver: str = "highs") -> Solution:
    """Solve a model from `build_model`. Other solvers than HiGHS keep their own MIP gap."""
    optimise(model, solver)
    return read_solution(model)
