"""`ies-gym solve`."""

from collections.abc import Collection, Mapping, Sequence
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from ies_gym import ENV_ID
from ies_gym.data import HOURS, LOADS, Case, Horizon, InputError
from ies_gym.data.caveats import DEFAULT_LOADS, free_starts, warn_of_caveats
from ies_gym.data.errors import check_choice, naming_day
from ies_gym.data.files import check_outputs, write_text
from ies_gym.data.hub.primitives import lower
from ies_gym.ids import IDS
from ies_gym.schedules import schedule_text

from .common import (
    CaseOption,
    DaysOption,
    EnvOption,
    JsonOption,
    LoadsOption,
    SeedOption,
    SplitOption,
    StepOption,
    case_for_env,
    json_header,
    labelled_progress,
    open_case,
    partial_path,
    print_json,
    print_table,
    say,
    tell,
)

if TYPE_CHECKING:
    from ies_gym.oracle import Solution
    from ies_gym.oracle.findings import Bill

_COSTS = ("direct", "emission", "penalty", "total", "shortfall_kwh")
_HEADERS = {"shortfall_kwh": "shortfall kWh", "emissions_kg": "CO2 kg"}
_EPISODES_SHOWN, _SHORTFALLS_SHOWN, _BILLS_SHOWN = 10, 2, 13
_DAYS_DRAWN = 35


def command(
    source: CaseOption = "paper",
    loads: LoadsOption = None,
    numbers: Annotated[
        list[int] | None,
        typer.Option("--day", help="Only this day, or the episode from it. Repeat it for several."),
    ] = None,
    split: SplitOption = None,
    days: DaysOption = 1,
    step_minutes: StepOption = 60,
    env_id: EnvOption = None,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="Write the schedule as CSV.")] = None,
    as_json: JsonOption = False,
    marginal_prices: Annotated[
        bool,
        typer.Option(
            "--marginal-prices",
            help="Add each carrier's marginal price in each step to the CSV and the JSON.",
        ),
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the dispatch, as PNG, SVG or PDF.")] = None,
) -> None:
    """Find the exact optimum of each day, or of each episode of several."""
    loads = DEFAULT_LOADS if loads is None else check_choice("loads", loads, LOADS)
    case = open_case(source)
    check_outputs(out, plot, inputs=case.files)
    if plot is not None:
        from ies_gym.drawing.charts import check_figure_path

        check_figure_path(plot)
    case, env_id = case_for_env(case, env_id, days, step_minutes)
    version, later = IDS[env_id].schedule_version, env_id != ENV_ID
    firsts = _first_days(case, numbers, days, split)
    loads = warn_of_caveats(case, loads, step_minutes)
    left_over = [] if numbers else _left_over(case, days, split)
    if left_over:
        tell(f"note: {len(left_over)} of the days fill no whole episode of {days} days, and are left out")
    if loads == "sampled":
        episodes = _sampled(case, firsts, split, seed, env_id, days, step_minutes)
    else:
        episodes = {first: case.day(first, loads, days=days, step_minutes=step_minutes) for first in firsts}
    solutions: dict[int, Solution] = {}

    timing = f", {days}-day episodes" * (days > 1) + f", {step_minutes}-minute steps" * (step_minutes < 60)
    subject = f"{case.name}, {loads} loads{timing}"

    def show_and_save(partial: bool) -> None:
        cost = sum(one.total for one in solutions.values())
        for note in free_starts(case, [one.schedule for one in solutions.values()], cost):
            tell(f"note: {note}")
        names = _COSTS + ("emissions_kg",) * lower(case.hub).states_emissions
        bills = {first: _bills(case, episodes[first], one) for first, one in solutions.items()}
        if as_json:
            header = json_header(case, version) | {"loads": loads}
            if later:
                header |= {"env_id": env_id, "episode_days": days, "step_minutes": step_minutes}
                header |= {"currency": case.currency, "left_over_days": left_over}
            header |= {"partial": True} if partial else {}
            print_json(header | _results(solutions, (*names, "bound") if later else names, bills))
        else:
            _print_costs(
                "Partial: " * partial + f"{subject}: optimal cost in {case.currency}", solutions, names
            )
            _print_bills(bills, case)
            _print_marginal_prices(solutions, case.currency)
            _print_shortfalls(solutions, days)
            if case.provenance:
                say(case.provenance)
        if out is not None:
            path = partial_path(out) if partial else out
            write_text(
                path, schedule_text(case, version, episodes, solutions, lambda text: tell(f"note: {text}"))
            )
            tell(f"wrote {path}")
        if plot is not None:
            _draw(partial_path(plot) if partial else plot, subject, case, episodes, solutions)

    try:
        _solve(case, episodes, solutions, marginal_prices)
    except (Exception, KeyboardInterrupt):
        if solutions:
            show_and_save(partial=True)
        raise
    show_and_save(partial=False)


def _first_days(case: Case, numbers: list[int] | None, days: int, split: str | None) -> Sequence[int]:
    possible = case.first_days(days, split, overlapping=True)
    for number in numbers or ():
        case.day(number, days=days)
        if number not in case.days(split):
            raise InputError(f"day {number} is not in the {split} split")
        if number not in possible:
            raise InputError(f"{days} days from day {number} leave the split, or span a jump in the dates")
    return numbers or case.first_days(days, split)


def _left_over(case: Case, days: int, split: str | None) -> list[int]:
    covered = {first + later for first in case.first_days(days, split) for later in range(days)}
    return [number for number in case.days(split) if number not in covered]


def _sampled(
    case: Case, firsts: Sequence[int], split: str | None, seed: int, env_id: str, days: int, step_minutes: int
) -> dict[int, Horizon]:
    """What happens in each episode: the same as in the benchmark's first round with this seed."""
    from ies_gym.agents.evaluation.benchmarking import episode_plan
    from ies_gym.env import env_for
    from ies_gym.tasks import TASKS

    seeds: dict[int, int] = {}
    for overlapping in (True, False):  # the benchmark has only the consecutive ones
        possible = case.first_days(days, split, overlapping=overlapping)
        seeds.update(episode_plan(possible, "sampled", len(possible), seed))
    paper_day = TASKS["PaperDay"]
    if case.digest() == paper_day.load().digest():
        scored = {(one.day, one.seed) for one in paper_day.episodes(case)}
        if any((first, seeds[first]) in scored for first in firsts):
            tell("note: PaperDay is scored on these draws; for episodes to learn from, use `demonstrations`")
    env, episodes = env_for(case, env_id, days, step_minutes, loads="sampled", safety="penalty"), {}
    for first in firsts:
        env.reset(seed=seeds[first], options={"day": first})
        episodes[first] = env.realized_day()
    return episodes


def _solve(
    case: Case, episodes: Mapping[int, Horizon], solutions: dict[int, "Solution"], marginal_prices: bool
) -> None:
    """Fill `solutions`, which so keeps what is done when a solve fails."""
    from ies_gym.oracle import solve

    with labelled_progress() as update:

        def searching(best: float, bound: float) -> None:
            if isfinite(best - bound):
                update(f"best {best:,.2f}, bound {bound:,.2f}", len(solutions), len(episodes))

        for first, day in episodes.items():
            update("solving", len(solutions), len(episodes))
            with naming_day(first):
                solutions[first] = solve(case, day, progress=searching, marginal_prices=marginal_prices)


def _totals(solutions: Collection["Solution"], names: Sequence[str]) -> dict[str, float]:
    return {name: sum(getattr(one, name) for one in solutions) for name in names}


def _bills(case: Case, day: Horizon, solution: "Solution") -> Sequence["Bill"]:
    from ies_gym.oracle import audit

    return audit(case, day, solution.schedule).bills


def _print_bills(bills: Mapping[int, Sequence["Bill"]], case: Case) -> None:
    """A table for each market, with a row for each period of each episode."""
    for market in dict.fromkeys(bill.market for own in bills.values() for bill in own):
        found = [(first, bill) for first, own in bills.items() for bill in own if bill.market == market]
        amounts = np.array(
            [
                [one.energy, one.sales, *one.demand_charges.values(), one.fixed_charge, one.total]
                for _, one in found
            ]
        )
        labels = [one.date or f"day {first + one.first_day - 1}" for first, one in found]
        rows = [
            [label, f"{one.days:g}", *own]
            for label, (_, one), own in zip(labels, found, amounts, strict=True)
        ]
        rows = [*rows[:_BILLS_SHOWN], ["all", f"{sum(one.days for _, one in found):g}", *amounts.sum(axis=0)]]
        header = ["from", "days", "energy", "sales", *found[0][1].demand_charges, "fixed", "total"]
        title = f"The bill of {market} in {case.currency}"
        title += f": the first {_BILLS_SHOWN} of {len(found)} periods" * (len(found) > _BILLS_SHOWN)
        print_table(title, header, [[*row[:2], *(f"{one:z.2f}" for one in row[2:])] for row in rows])


def _results(
    solutions: Mapping[int, "Solution"], names: Sequence[str], bills: Mapping[int, Sequence["Bill"]]
) -> dict[str, Any]:
    details = [
        {"day": first, **_totals([one], names)}
        | {"shortfalls": [short._asdict() for short in one.shortfalls()], "unproven": one.unproven}
        | _marginal_prices(one)
        | (
            {"bills": [bill._asdict() | {"total": bill.total} for bill in bills[first]]}
            if bills[first]
            else {}
        )
        for first, one in solutions.items()
    ]
    return {**_totals(solutions.values(), names), "days": details}


def _marginal_prices(solution: "Solution") -> dict[str, Any]:
    prices = {carrier: values.tolist() for carrier, values in (solution.marginal_prices or {}).items()}
    return {"marginal_prices": prices} if prices else {}


def _print_marginal_prices(solutions: Mapping[int, "Solution"], currency: str) -> None:
    if found := [one.marginal_prices for one in solutions.values() if one.marginal_prices]:
        joined = {carrier: np.concatenate([one[carrier] for one in found]) for carrier in found[0]}
        rows = [
            [carrier, *(f"{value:z.4g}" for value in (prices.min(), prices.mean(), prices.max()))]
            for carrier, prices in joined.items()
        ]
        print_table(f"Marginal prices in {currency}/kWh", ["carrier", "min", "mean", "max"], rows)


def _print_costs(title: str, solutions: Mapping[int, "Solution"], totals: Sequence[str]) -> None:
    unproven = any(one.unproven for one in solutions.values())
    names = [*totals[:4], *["bound"] * unproven, *totals[4:]]
    groups = {str(first): [one] for first, one in solutions.items()} | {"all": list(solutions.values())}
    table = [
        [label, *(f"{value:z.2f}" for value in _totals(group, names).values())]
        for label, group in groups.items()
    ]
    print_table(title, ["day", *(_HEADERS.get(name, name) for name in names)], table)
    if unproven:
        say("The search reached its limit: the optimum lies between the bound and the total.")


def _print_shortfalls(solutions: Mapping[int, "Solution"], days: int) -> None:
    short = {first: one.shortfalls() for first, one in solutions.items() if not one.feasible}
    for first, found in list(short.items())[:_EPISODES_SHOWN]:
        what = f"Day {first}" if days == 1 else f"The episode from day {first}"
        more = [f"and {len(found) - _SHORTFALLS_SHOWN} more"] * (len(found) > _SHORTFALLS_SHOWN)
        say(f"{what} is not served in full: {'; '.join([*map(str, found[:_SHORTFALLS_SHOWN]), *more])}.")
    if len(short) > _EPISODES_SHOWN:
        say(f"Nor are {len(short) - _EPISODES_SHOWN} more.")
    if short:
        say("--json lists every shortfall, and `ies-gym check` gives their causes.")


def _draw(
    path: Path, subject: str, case: Case, episodes: Mapping[int, Horizon], solutions: Mapping[int, "Solution"]
) -> None:
    from ies_gym.drawing.charts import save_figure, schedule_figure

    one = next(iter(episodes.values()))
    drawn = list(solutions)[: max(1, _DAYS_DRAWN * HOURS // round(one.steps * one.dt))]
    if len(drawn) < len(solutions):
        tell(
            f"note: the figure has the first {len(drawn)} of {len(solutions)} episodes; --day chooses others"
        )
    title = f"{subject}: the optimal dispatch, with supply above 0 and use below"
    schedules = {first: (episodes[first], solutions[first].schedule) for first in drawn}
    save_figure(schedule_figure(title, case, schedules), path)
    tell(f"wrote {path}")
