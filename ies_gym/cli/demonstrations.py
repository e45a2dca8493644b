"""`ies-gym demonstrations`."""

from typing import Annotated

import typer

from ies_gym.data.caveats import DEFAULT_LOADS

from .common import (
    ActionsOption,
    CaseOption,
    DaysOption,
    EnvOption,
    EpisodesOption,
    JsonOption,
    LoadsOption,
    SeedOption,
    StepOption,
    print_json,
    prints_to_stderr,
    progress_bar,
    say,
)


def command(
    dataset_id: Annotated[str, typer.Argument(help="The Minari id to create, such as ies/oracle-v0.")],
    source: CaseOption = "paper",
    policy: Annotated[str, typer.Option(help="Whom to record: any policy that benchmark takes.")] = "oracle",
    loads: LoadsOption = None,
    actions: ActionsOption = None,
    split: Annotated[str | None, typer.Option(help="By default train, where the case has splits.")] = None,
    episodes: EpisodesOption = None,
    seed: SeedOption = 0,
    days: DaysOption = 1,
    step_minutes: StepOption = 60,
    env_id: EnvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Export a policy's episodes as a Minari data set."""
    from ies_gym.agents import export_demonstrations

    with progress_bar("episodes") as progress, prints_to_stderr():
        dataset = export_demonstrations(
            dataset_id,
            policy,
            source,
            loads=DEFAULT_LOADS if loads is None else loads,
            actions=actions,
            split=split,
            episodes=episodes,
            seed=seed,
            days=days,
            step_minutes=step_minutes,
            env_id=env_id,
            progress=progress,
        )
    path = str(dataset.storage.data_path)
    if as_json:
        print_json({"dataset_id": dataset_id, "episodes": int(dataset.total_episodes), "path": path})
    else:
        say(f"Wrote {dataset.total_episodes} episodes to {path}.")
