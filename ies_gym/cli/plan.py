"""`ies-gym plan`: size the plant."""

import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from ies_gym import ENV_ID
from ies_gym.data import InputError
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.data.files import check_outputs
from ies_gym.data.save import check_case_path, check_saving
from ies_gym.planning import CapacityPlan, Evaluation, GaPsoSettings
from ies_gym.planning.problem import how_to_widen

from .common import (
    ActionsOption,
    CaseOption,
    DaysOption,
    EnvOption,
    FrameStackOption,
    JobsOption,
    JsonOption,
    LoadsOption,
    ReserveOption,
    SafetyOption,
    SchedulerOption,
    SeedOption,
    SplitOption,
    StepOption,
    WrappersOption,
    json_header,
    labelled_progress,
    open_case,
    partial_path,
    print_json,
    print_table,
    prints_to_stderr,
    say,
    tell,
)

PLAN_VERSION = 1


def command(
    source: CaseOption = "paper",
    method: Annotated[str, typer.Option(help="ga-pso, or milp for the exact optimum.")] = "ga-pso",
    policy: Annotated[
        str, typer.Option(help="What runs the plant: any policy that benchmark takes.")
    ] = "oracle",
    variant: Annotated[
        str | None, typer.Option(help="GA-PSO's settings: paper (the default), constricted or polished.")
    ] = None,
    population: Annotated[int | None, typer.Option(help="Particles, in place of the variant's.")] = None,
    iterations: Annotated[int | None, typer.Option(help="Iterations, in place of the variant's.")] = None,
    loads: LoadsOption = None,
    draws: Annotated[int, typer.Option(help="With sampled loads, the draws of each day.")] = 1,
    split: SplitOption = None,
    days: DaysOption = 1,
    step_minutes: StepOption = 60,
    env_id: EnvOption = None,
    actions: ActionsOption = None,
    safety: SafetyOption = None,
    reserve: ReserveOption = None,
    wrappers: WrappersOption = None,
    vec_normalize: Annotated[
        Path | None, typer.Option(help="The policy's saved VecNormalize statistics.")
    ] = None,
    frame_stack: FrameStackOption = 1,
    representative: Annotated[
        int | None,
        typer.Option(
            "--representative-days",
            help="Size on this many typical days, the peak days and the hardest to serve; "
            "0 uses every day. By default 12 from a case of more than 31 days, for GA-PSO or a "
            "committable converter.",
        ),
    ] = None,
    optimum: Annotated[bool, typer.Option(help="Compare with the MILP over all the days.")] = True,
    seed: SeedOption = 0,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    out: Annotated[Path | None, typer.Option(help="Save the plan as a case file (TOML).")] = None,
    as_json: JsonOption = False,
) -> None:
    """Size the parts that have bounds, and give the gap to the exact optimum."""
    from ies_gym.agents import load_policy
    from ies_gym.agents.evaluation.benchmarking import input_files
    from ies_gym.planning import plan
    from ies_gym.planning.ga_pso import search_settings

    tuning = {"variant": variant, "population": population, "iterations": iterations}
    given = {name: value for name, value in tuning.items() if value is not None}
    if method == "milp" and given:
        raise InputError(f"--{next(iter(given))} sets GA-PSO, and has no meaning with --method milp")
    given.pop("variant", None)
    settings = search_settings("paper" if variant is None else variant).updated(given)
    if out is not None:
        check_case_path(out)
    case = open_case(source, planning=True)
    if out is not None:
        check_saving(case, out)
        statistics = [vec_normalize] if vec_normalize else None
        check_outputs(out, inputs=[*case.files[1:], *input_files([policy], wrappers, statistics)])
    loads = DEFAULT_LOADS if loads is None else loads
    asked = {"method": method, "policy": policy, "loads": loads, "draws": draws, "split": split or "all"}
    with ExitStack() as running:
        progress = running.enter_context(labelled_progress())
        running.enter_context(prints_to_stderr())
        caught = running.enter_context(warnings.catch_warnings(record=True))

        def show(found: CapacityPlan) -> None:
            running.close()
            notes = list(dict.fromkeys(str(warning.message) for warning in caught))
            if not as_json:
                print_plan(
                    found, f"{case.name}, {loads} loads: sized by {method}, run by {policy}", policy, notes
                )
                return
            header = json_header(case.for_v0() if found.settings["env_id"] == ENV_ID else case, PLAN_VERSION)
            print_json(header | asked | {"seed": seed, "notes": notes} | plan_fields(found, settings))

        def show_partial(found: CapacityPlan) -> None:
            show(found)
            if out is not None and not isinstance(sys.exception(), KeyboardInterrupt):
                tell(f"wrote {found.save(partial_path(out))}")

        trained_under: dict[str, Any] = {
            "wrappers": wrappers or (),
            "vec_normalize": vec_normalize,
            "frame_stack": frame_stack,
        }
        plain_oracle = policy == "oracle" and not (wrappers or vec_normalize or frame_stack != 1)
        found = plan(
            case,
            method,
            dispatcher=None if plain_oracle else load_policy(policy, case, **trained_under),
            settings=settings,
            loads=loads,
            draws=draws,
            split=split,
            representative=representative,
            optimum=optimum,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            days=days,
            step_minutes=step_minutes,
            env_id=env_id,
            actions=actions,
            safety=safety,
            reserve=reserve,
            on_interrupt=show_partial,
        )
        show(found)
    if out is not None:
        tell(f"wrote {found.save(out)}")


_COSTS = ("investment", "operating", "total")


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    names = (*_COSTS, "shortfall_kwh", "unservable_kwh", "worst_day")
    return {"capacities": dict(evaluation.capacities)} | {name: getattr(evaluation, name) for name in names}


def plan_fields(found: CapacityPlan, settings: GaPsoSettings) -> dict[str, Any]:
    """The plan's keys in the JSON."""
    days = [{"day": day, "weight": weight} for day, weight in found.days.items()]
    search = found.search
    best = found.optimum
    return _figures(found.result) | {
        "currency": found.case.currency,
        "settings": found.settings,
        "partial": found.partial,
        "optimum": best and _figures(best) | {"bound": best.bound, "unproven": best.unproven},
        "bound": best and best.bound,
        "gap_percent": found.gap_percent,
        "representative": {
            "total": (found.estimate or found.result).total,
            "bound": found.days_bound,
            "days": days,
        }
        if found.representative
        else None,
        "search": search
        and {
            "settings": settings.model_dump(),
            "evaluations": search.evaluations,
            "history": [{"total": one.total, "unservable_kwh": one.unservable_kwh} for one in search.history],
        },
    }


def print_plan(found: CapacityPlan, title: str, policy: str, notes: list[str]) -> None:
    """Print the plan beside the optimum, how it was found, and how good it is."""
    case, result, best = found.case, found.result, found.optimum
    columns = {"plan": result}
    if best is not None and (best.capacities, best.total) != (result.capacities, result.total):
        columns["best known" if best.unproven else "optimum"] = best
    shown = columns.values()
    bounds, stores = case.plant.size_bounds(), case.as_hub().plant.stores
    rows = [
        [f"{name} ({'kWh' if name in stores else 'kW'})"]
        + ([*map(_number, bounds[name])] if name in bounds else ["fixed", "fixed"])
        + [_number(one.capacities[name]) for one in shown]
        for name in case.plant.sizes()
    ]
    rows += [
        [f"{name} ({case.currency})", "", "", *(_number(getattr(one, name)) for one in shown)]
        for name in _COSTS
    ]
    rows.append(["shortfall (kWh)", "", "", *(_number(one.shortfall_kwh) for one in shown)])
    print_table("Partial: " * found.partial + title, ["", "lower", "upper", *columns], rows)
    for remark in (*_how_found(found, policy), *_how_good(found, len(columns) > 1), *_unserved(found)):
        say(remark)
    for note in notes:
        say(f"note: {note}")
    if case.provenance:
        say(case.provenance)


def _number(value: float) -> str:
    """Two decimals, or as many as give a small plant's figures three digits."""
    decimals = 2 - math.floor(math.log10(abs(value))) if 1e-6 <= abs(value) < 1 else 2
    return f"{value:z.{decimals}f}"


def _how_found(found: CapacityPlan, policy: str) -> Iterator[str]:
    settings = found.settings
    if found.partial:
        yield "Interrupted: this partial plan is the best found so far, and does not replace --out."
    if settings["env_id"] != ENV_ID:
        episodes = f"{settings['days']}-day episodes of {settings['step_minutes']}-minute steps"
        yield f"{settings['env_id']}, in {episodes}. Costs are per day."
    if policy != "oracle":
        yield "The policy ran with actions {actions}, safety {safety} and reserve {reserve:g}.".format(
            **settings
        )
    if found.search is not None:
        yield f"GA-PSO evaluated {found.search.evaluations} plants."
    if found.representative:
        total, which = (found.estimate or found.result).total, "all the" if found.estimate else "these"
        yield (
            f"Sized on {len(found.days) * settings['days']} representative days, which put the total at "
            f"{_number(total)}. The table's costs are those of {which} days."
        )


def _how_good(found: CapacityPlan, compared: bool) -> Iterator[str]:
    best, gap, money = found.optimum, found.gap_percent, found.case.currency
    if found.days_bound is not None:
        days = "the representative days" if found.representative else "all the days"
        yield f"Bound on {days}: no plant costs less than {_number(found.days_bound)} {money}."
    if best is not None and best.unproven:
        above = "" if gap is None else f", and the plan is at most {gap:z.4f}% above it"
        yield f"The optimum is unproven. Its bound is {_number(best.bound)} {money}{above}."
    elif gap is not None and compared:
        yield f"Gap to the exact optimum: {gap:z.4f}%."
    elif best is not None and not compared:
        yield f"The plan is optimal: it attains the bound of {_number(best.bound)} {money}."
    if found.result.unproven and best is None and found.days_bound is None:
        less = _number(found.result.unproven)
        yield f"The plan's days are not all solved to proof, and could cost {less} less."


def _unserved(found: CapacityPlan) -> Iterator[str]:
    result, best = found.result, found.optimum
    if best is not None and best.unservable_kwh:
        serves = "was found that serves" if best.unproven else "serves"
        yield f"No plant within the bounds {serves} every day; {how_to_widen(found.case)}."
    elif result.unservable_kwh:
        remedy = "--method milp, or more " + ("--representative-days" if found.estimate else "--iterations")
        kwh = _number(result.unservable_kwh)
        yield f"This plant cannot serve {kwh} kWh, most on day {result.worst_day}."
        yield f"Try {remedy}."
