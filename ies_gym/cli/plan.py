"""`ies-gym plan`: size the plant."""

import sys
import warnings
from contextlib import ExitStack
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from ies_gym import ENV_ID
from ies_gym.data import InputError
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.data.files import check_outputs
from ies_gym.data.save import check_case_path, check_saving
from ies_gym.planning import BusinessCase, CapacityPlan, Evaluation, GaPsoSettings, summary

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

PLAN_VERSION = 2
"""Of the JSON. Version 2 added `limits`, `business_case`, `soc_start` and `emissions_kg`."""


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
    report: Annotated[Path | None, typer.Option(help="Write a self-contained HTML page here.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Size the parts that have bounds, with the gap to the exact optimum and the business case."""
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
    if out or report:
        read = input_files([policy], wrappers, [vec_normalize] if vec_normalize else None)
        check_outputs(out, report, inputs=[*case.files[1:], *read])
        check_outputs(report, inputs=case.files)  # only the plan may replace the case's own file
    loads = DEFAULT_LOADS if loads is None else loads
    asked = {"method": method, "policy": policy, "loads": loads, "draws": draws, "split": split or "all"}
    with ExitStack() as running:
        progress = running.enter_context(labelled_progress())
        running.enter_context(prints_to_stderr())
        caught = running.enter_context(warnings.catch_warnings(record=True))

        def show(found: CapacityPlan) -> CapacityPlan:
            running.close()
            notes = dict.fromkeys([*(str(warning.message) for warning in caught), *found.notes])
            found = replace(
                found, policy=policy, notes=tuple(one for one in notes if one not in found.limits)
            )
            if as_json:
                run_as = case.for_v0() if found.settings["env_id"] == ENV_ID else case
                print_json(
                    json_header(run_as, PLAN_VERSION) | asked | {"seed": seed} | plan_fields(found, settings)
                )
            else:
                print_plan(found)
            return found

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
        found = show(found)
    if out is not None:
        tell(f"wrote {found.save(out)}")
    if report is not None:
        tell(f"wrote {found.write_report(report)}")


def _figures(evaluation: Evaluation) -> dict[str, Any]:
    names = "investment", "operating", "total", "emissions_kg", "shortfall_kwh", "unservable_kwh", "worst_day"
    plant = {"capacities": dict(evaluation.capacities), "soc_start": evaluation.soc_start}
    return plant | {name: getattr(evaluation, name) for name in names}


def _business_fields(business: BusinessCase) -> dict[str, Any]:
    figures = {field.name: getattr(business, field.name) for field in fields(business)}
    return figures | {"today": business.today and _figures(business.today)}


def plan_fields(found: CapacityPlan, settings: GaPsoSettings) -> dict[str, Any]:
    """The plan's keys in the JSON."""
    days = [{"day": day, "weight": weight} for day, weight in found.days.items()]
    search = found.search
    best = found.optimum
    return (
        {"limits": found.limits, "notes": [*found.limits, *found.notes]}
        | _figures(found.result)
        | {
            "business_case": found.business_case and _business_fields(found.business_case),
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
                "history": [
                    {"total": one.total, "unservable_kwh": one.unservable_kwh} for one in search.history
                ],
            },
        }
    )


def print_plan(found: CapacityPlan) -> None:
    """Print the plan's limits, its sizes and costs, how good it is, and whether it pays."""
    for limit in found.limits:
        say(f"limit: {limit}")
    print_table(*summary.size_table(found))
    for remark in summary.remarks(found):
        say(remark)
    for note in found.notes:
        say(f"note: {note}")
    if found.case.provenance:
        say(found.case.provenance)
    if table := summary.business_table(found):
        say("")
        print_table(*table)
    for remark in summary.business_remarks(found):
        say(remark)
