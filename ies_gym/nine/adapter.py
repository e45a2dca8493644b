"""The adapter through which general code handles a nine-device case. `Kind` documents its members."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ies_gym import ENV_ID, ENV_ID_V1, HUB_ID
from ies_gym.data import HOURS, Case, Floats, Horizon, Hub, InputError, load_case
from ies_gym.data.case import with_derived_price
from ies_gym.data.case_file import later_settings
from ies_gym.data.hub.shortfall import DefaultPrice, SlackPrice
from ies_gym.data.kind import Kind, Lazy

from .paper.published import DAY_AHEAD_COSTS
from .plant import ForecastError, NineCase, Plant, default_price
from .profiles import CARRIERS, SERIES, V0_COLUMNS, Day, Profiles
from .schedule import State, StepState
from .translation import as_hub, hub_dispatch, hub_profiles


class NineKind(Kind):
    """How general code handles the nine-device plant."""

    env_ids = ENV_ID, ENV_ID_V1, HUB_ID
    has_outages = False
    bounds_place = "a case file's [bounds]"

    recipe = Lazy("ies_gym.nine.case_file:NineRecipe")
    table_text = Lazy("ies_gym.nine.case_file:nine_table_text")
    column_settings = Lazy("ies_gym.nine.case_file:nine_column_settings")
    starter = Lazy("ies_gym.nine.starter:nine_starter")
    misfit = Lazy("ies_gym.nine.starter:misfit")
    day_traits = Lazy("ies_gym.nine.plant:day_traits")
    shortfall_cause = Lazy("ies_gym.nine.audit:shortfall_cause")
    problem = Lazy("ies_gym.nine.problem:nine_problem")
    audit = Lazy("ies_gym.nine.audit:audit_equations")
    drawing = Lazy("ies_gym.nine.drawing:NineDrawing")

    # What a hub has no counterpart of.
    built_in_profiles = Lazy("ies_gym.nine.built_in:built_in_profiles")
    fit = Lazy("ies_gym.nine.starter:fit")
    describe_fit = Lazy("ies_gym.nine.starter:describe_fit")
    reproduce = Lazy("ies_gym.nine.paper.command:reproduce")
    value_model = Lazy("ies_gym.nine.agents.value:ValueModel.model_validate")

    def complete(self, case: Case) -> None:
        if isinstance(case.shortfall_price, Mapping):
            raise InputError("shortfall_price: only a hub has one for each carrier; give one number")
        if case.forecast_error is None:
            object.__setattr__(case, "forecast_error", ForecastError())

    def check_inputs(self, case: Case, day: Horizon, start: object) -> None:
        if not isinstance(day, Day):
            raise InputError("the nine-device plant takes a Day; for a Horizon, use case.as_hub()")
        if not isinstance(start, State | StepState | None):
            raise InputError(
                f"start must be a State or a StepState for case {case.name!r}, not a {type(start).__name__}"
            )

    def hub(self, plant: Plant) -> Hub:
        return as_hub(plant)

    def as_hub(self, case: Case) -> Case:
        return replace(
            case,
            plant=as_hub(case.plant),
            profiles=hub_profiles(case.plant, case.profiles),
            forecast_error=case.forecast_error.by_column(),
            shortfall_price=case.shortfall_price or DefaultPrice(case.penalty_price),
        )

    def hub_dispatch(self, plant: Plant, dispatch: Mapping[str, Any]) -> Mapping[str, Any]:
        return hub_dispatch(plant, dispatch)

    def v1_columns(self, case: Case) -> list[str]:
        return [name for name in case.profiles.more if name not in V0_COLUMNS]

    def needs_v1(self, case: Case) -> bool:
        timing = case.published_hour != HOURS or case.forecast == "regression"
        return bool(case.plant.v1_keys() or case.v1_columns or timing)

    def for_v0(self, case: Case) -> Case:
        if keys := case.plant.v1_keys():
            raise InputError(
                f"case {case.name!r} sets {', '.join(keys)}, which the paper's model lacks: "
                f"use {ENV_ID_V1} in place of {ENV_ID}"
            )
        if not (case.profiles.more or case.needs_v1):
            return case
        return replace(case, profiles=case.profiles.for_v0(), published_hour=HOURS, forecast=None)

    def default_price(self, case: Case, profiles: Profiles) -> float:
        return default_price(case.plant, profiles, case.exchange_rate)

    def slack_prices(self, case: Case, profiles: object) -> dict[str, SlackPrice]:
        return dict.fromkeys(CARRIERS, SlackPrice(case.penalty_price, case.excess_price))

    def penalty_price(self, case: Any) -> float:
        return case.shortfall_price or case.default_penalty_price  # type: ignore[no-any-return]

    def with_shortfall_prices(self, case: Case, prices: Mapping[str, float]) -> Case:
        return replace(case, shortfall_price=max(prices.values()))

    def digest_parts(self, case: Case, later: dict[str, Any]) -> tuple[str, list[Any]]:
        profiles = case.profiles
        derived = self.default_price(case, profiles)  # stored digests take it from all days, held out or not
        settings = [case.plant.lean_dump(), case.forecast_error.model_dump(), case.shortfall_price or derived]
        if case.shortfall_price == derived:
            later["shortfall_is_a_cost"] = True  # planning tells a set price from the same one derived
        more = dict(sorted(profiles.more.items()))
        later |= {name: values.shape for name, values in more.items()}
        blocks = profiles.forecast, profiles.prices, profiles.actual, case.weights, *more.values()
        arrays = [(block.round(6) + 0.0).astype("<f8") for block in blocks if block is not None]
        return json.dumps(settings + [later] * bool(later), sort_keys=True), arrays

    def site(self, case: Case) -> Case:
        usual = Plant()
        plant = case.plant.model_copy(update={"capacities": usual.capacities, "bounds": usual.bounds})
        return replace(with_derived_price(case), plant=plant, day_weights=None)

    def day_signatures(self, case: NineCase, loads: str) -> Floats:
        hourly = case.profiles.series(loads if case.profiles.measured else "forecast")
        return hourly[..., [SERIES.index(f"{carrier}_kw") for carrier in CARRIERS]]

    def format_version(self, case: Case) -> int:
        if case.splits:
            return 3
        return 2 if case.plant.v1_keys() or case.profiles.more or later_settings(case) else 1

    def plant_settings(self, case: NineCase) -> dict[str, Any]:
        return case.plant.model_dump() if self.format_version(case) == 2 else case.plant.lean_dump()

    def saved_flows(self, plant: Plant, schedule: Mapping[str, Any]) -> dict[str, Any]:
        on = np.rint(schedule.get("chp_on", 1)).astype(int)
        return {**schedule, "chp_on": on, "vented_heat": schedule.get("vented_heat", 0.0)}

    def needs_search(self, case: NineCase) -> bool:
        sale_prices = {"sale_price", "actual_sale_price"} & case.profiles.columns().keys()
        return case.plant.chp.committable or bool(sale_prices)

    def reference_load(self, case: Case) -> float:
        return 1000.0  # the order of the paper's loads, whatever the case: released plans depend on it

    def published_cost(self, case: Case, days: Sequence[int]) -> float | None:
        if len(case) != len(DAY_AHEAD_COSTS) or case.digest() != load_case("paper").digest():
            return None
        return float(np.mean([DAY_AHEAD_COSTS[day - 1].total for day in days]))


NINE = NineKind()
