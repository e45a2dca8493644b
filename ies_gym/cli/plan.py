"""`ies-gym plan`: size the plant."""

import sys
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ies_gym import ENV_ID
from ies_gym.data import InputError
from ies_gym.data.caveats import DEFAULT_LOADS
from ies_gym.data.files import check_outputs
from ies_gym.data.save import check_case_path, check_saving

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
    prints_to_stderr,
    tell,
)

if TYPE_CHECKING:
    from ies_gym.planning import CapacityPlan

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

    from .plan_output import plan_fields, print_plan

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

        def show(found: "CapacityPlan") -> None:
            running.close()
            notes = list(dict.fromkeys(str(warning.message) for warning in caught))
            if not as_json:
                print_plan(
                    found, f"{case.name}, {loads} loads: sized by {method}, run by {policy}", policy, notes
                )
                return
            header = json_header(case.for_v0() if found.settings["env_id"] == ENV_ID else case, PLAN_VERSION)
            print_json(header | asked | {"seed": seed, "notes": notes} | plan_fields(found, settings))

        def show_partial(found: "CapacityPlan") -> None:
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
