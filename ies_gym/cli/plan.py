"""`ies-gym plan`: size the plant."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ies_gym.data import DEVICES, Case, InputError
from ies_gym.data.save import check_case_path

from .common import (
    CaseOption,
    JobsOption,
    JsonOption,
    LoadsOption,
    SchedulerOption,
    SeedOption,
    SplitOption,
    json_header,
    labelled_progress,
    open_case,
    print_json,
    print_table,
    say,
    tell,
)

if TYPE_CHECKING:
    from ies_gym.planning import Evaluation, Plan

PLAN_VERSION = 1
_COSTS = ("investment", "operating", "total")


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
    loads: LoadsOption = "forecast",
    draws: Annotated[int, typer.Option(help="With sampled loads, the draws of each day.")] = 1,
    split: SplitOption = None,
    representative: Annotated[
        int | None,
        typer.Option(
            "--representative-days",
            help="Size on this many typical days, the peak days and the hardest to serve; "
            "0 uses every day. By default GA-PSO takes 12 from a case of more than 31 days.",
        ),
    ] = None,
    optimum: Annotated[bool, typer.Option(help="Compare with the MILP over all the days.")] = True,
    seed: SeedOption = 0,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
    out: Annotated[Path | None, typer.Option(help="Save the plan as a case file (TOML).")] = None,
    as_json: JsonOption = False,
) -> None:
    """Size the plant within the case's bounds, and give the gap to the exact optimum."""
    from ies_gym.agents import load_policy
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
    case = open_case(source)
    dispatcher = None if policy == "oracle" else load_policy(policy, case)
    with labelled_progress() as progress:
        found = plan(
            case,
            method,
            dispatcher=dispatcher,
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
        )
    if out is not None:
        tell(f"wrote {found.save(out)}")
    if not as_json:
        _print(case, found, f"{case.name}, {loads} loads: sized by {method}, run by {policy}")
        return
    asked = {"method": method, "policy": policy, "loads": loads, "draws": draws, "split": split or "all"}
    print_json(json_header(case, PLAN_VERSION) | {**asked, "seed": seed} | _report(found, settings))


def _figures(evaluation: "Evaluation") -> dict[str, Any]:
    names = (*_COSTS, "shortfall_kwh", "unservable_kwh", "worst_day")
    return {"capacities": evaluation.capacities.model_dump()} | {
        name: getattr(evaluation, name) for name in names
    }


def _report(found: "Plan", settings: Any) -> dict[str, Any]:
    days = [{"day": day, "weight": weight} for day, weight in found.days.items()]
    search = found.search
    return _figures(found.result) | {
        "optimum": found.optimum and _figures(found.optimum),
        "gap_percent": found.gap_percent,
        "representative": found.estimate and {"total": found.estimate.total, "days": days},
        "search": search
        and {
            "settings": settings.model_dump(),
            "evaluations": search.evaluations,
            "history": [{"total": one.total, "unservable_kwh": one.unservable_kwh} for one in search.history],
        },
    }


def _print(case: Case, found: "Plan", title: str) -> None:
    result, best = found.result, found.optimum
    columns = {"plan": result} if best in (None, result) else {"plan": result, "optimum": best}
    shown = [one for one in columns.values() if one is not None]
    rows = [
        [f"{device} ({'kWh' if device in ('battery', 'heat_store') else 'kW'})"]
        + [
            f"{size:.2f}"
            for size in (*getattr(case.plant.bounds, device), *(one.capacities[device] for one in shown))
        ]
        for device in DEVICES
    ]
    rows += [[f"{name} (CNY)", "", "", *(f"{getattr(one, name):z.2f}" for one in shown)] for name in _COSTS]
    rows.append(["shortfall (kWh)", "", "", *(f"{one.shortfall_kwh:.2f}" for one in shown)])
    print_table(title, ["", "lower", "upper", *columns], rows)
    if found.search is not None:
        say(f"GA-PSO evaluated {found.search.evaluations} plants.")
    if found.estimate is not None:
        say(
            f"Sized on {len(found.days)} representative days, which put the total at "
            f"{found.estimate.total:z.2f}. The table's costs are those of all the days."
        )
    if found.gap_percent is not None and len(columns) > 1:
        say(f"Gap to the exact optimum: {found.gap_percent:z.4f}%.")
    if best is not None and best.unservable_kwh:
        say("No plant within the bounds serves every day. A case file's [bounds] can widen them.")
    elif result.unservable_kwh:
        remedy = "--method milp, or more " + ("--representative-days" if found.estimate else "--iterations")
        say(f"This plant cannot serve {result.unservable_kwh:.2f} kWh, most on day {result.worst_day}.")
        say(f"Try {remedy}.")
    if case.provenance:
        say(case.provenance)
