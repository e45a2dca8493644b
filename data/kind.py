"""The adapter of a case: all that differs between a hub and the paper's nine-device plant.

`Kind` states the protocol, and is the hub's implementation of it. The only other one is
`ies_gym.nine.adapter.NineKind`, which `nine_devices` imports on first use.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ies_gym import HUB_ID

from .errors import InputError
from .hub import Hub, HubState, shortfall
from .hub.checks import check_trade
from .hub.hub import sampled_shares
from .hub.primitives import lower
from .hub.shortfall import SlackPrice
from .steps import HOURS, Floats
from .timeseries import Horizon, Timeseries

if TYPE_CHECKING:
    from ies_gym.nine.adapter import NineKind

    from .case import Case

_resolved = cache(resolve_name)


@dataclass(frozen=True)
class Lazy:
    """A function or class, named as `module:name`, that is imported when it is first called."""

    name: str

    @classmethod
    def of(cls, thing: type) -> Self:
        """The reference that names a class."""
        return cls(f"{thing.__module__}:{thing.__qualname__}")

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return _resolved(self.name)(*arguments, **keywords)


class Kind:
    """How general code handles a hub.

    Attributes:
        env_ids: the environments that run such a case, oldest first.
        has_outages: whether a limit or an availability far below its forecast is an outage, which lasts.
        bounds_place: where a user sets the planning bounds, in words.
    """

    env_ids: tuple[str, ...] = (HUB_ID,)
    has_outages = True
    bounds_place = "each part's bounds in the case file"

    # What the other packages do with such a plant. Each is documented where it is named.
    recipe = Lazy("ies_gym.data.case_file:Recipe")
    table_text = Lazy("ies_gym.data.save:hub_table_text")
    column_settings = Lazy("ies_gym.data.save:hub_column_settings")
    starter = Lazy("ies_gym.data.starter:hub_starter")
    day_traits = Lazy("ies_gym.data.representative:hub_day_traits")
    shortfall_cause = Lazy("ies_gym.data.hub.diagnosis:shortfall_cause")
    problem = Lazy("ies_gym.oracle.problem:hub_problem")
    audit = Lazy("ies_gym.oracle.audit:audit_hub")
    drawing = Lazy("ies_gym.drawing.rendering:Drawing")

    def complete(self, case: "Case") -> None:
        """Check a new case, and fill in the defaults that depend on its plant."""
        hub = case.plant
        object.__setattr__(case, "profiles", case.profiles.plain().fitted_to(hub.series))
        object.__setattr__(case, "forecast_error", sampled_shares(hub, case.forecast_error or {}))
        hub.check_closing(len(case) * HOURS, 1.0)
        stated = {name: one for name, one in case.slack_prices.items() if name not in case.required_carriers}
        check_trade(lower(hub), case.profiles, stated)

    def check_inputs(self, case: "Case", day: Horizon, start: object) -> None:
        """Refuse a horizon or a state that belongs to the other kind of plant."""
        if not isinstance(start, HubState | None):
            raise InputError(f"start must be a HubState for case {case.name!r}, not a {type(start).__name__}")

    def misfit(self, case: "Case", planning: bool = False) -> str | None:
        """How a plant that the user did not choose is far from the site's size. A hub is always chosen."""
        return None

    # The translation into a hub.

    def hub(self, plant: Any) -> Hub:
        """The plant as a hub."""
        return plant  # type: ignore[no-any-return]

    def as_hub(self, case: "Case") -> "Case":
        """The case with its plant and profiles as a hub's."""
        return case

    def hub_dispatch(self, plant: Any, dispatch: Mapping[str, Any]) -> Mapping[str, Any]:
        """A dispatch of the plant, in the flows of its hub."""
        return dispatch

    # The released members of `Case` that speak of `IESDispatch-v0`, and are documented there.

    def v1_columns(self, case: "Case") -> list[str]:
        return []

    def needs_v1(self, case: "Case") -> bool:
        return True

    def for_v0(self, case: "Case") -> "Case":
        raise InputError(f"case {case.name!r} is a hub: use IESHub-v0 in place of IESDispatch-v0")

    # The price of shortfall.

    def default_price(self, case: "Case", profiles: Any) -> float:
        """Money per kWh of shortfall where the case states none, derived from these of its days."""
        return shortfall.default_price(case.plant, profiles)

    def slack_prices(self, case: "Case", profiles: Timeseries) -> dict[str, SlackPrice]:
        """By carrier, what an open balance costs. Defaults are derived from `profiles`."""
        return shortfall.slack_prices(case.plant, profiles, case.shortfall_price, case.default_penalty_price)

    def penalty_price(self, case: "Case") -> float:
        """The highest price of a kWh of shortfall."""
        return max((price.shortfall for price in case.slack_prices.values()), default=1.0)

    def with_shortfall_prices(self, case: "Case", prices: Mapping[str, float]) -> "Case":
        """The case with these prices of shortfall, by carrier."""
        return replace(case, shortfall_price=prices)

    # What recognises a case, a site or a day. Saved files hold these digests, so none may change.

    def digest_parts(self, case: "Case", later: dict[str, Any]) -> tuple[str, list[Any]]:
        """The text and the arrays that `Case.digest` hashes. `later` has the details that are set."""
        columns, stated = case.profiles.columns(), case.shortfall_price
        price = sorted(stated.items()) if isinstance(stated, Mapping) else stated and float(stated)
        shapes = {name: values.shape for name, values in columns.items()}
        # The order of the parts enters, as actions and sampled errors follow it.
        text = json.dumps([case.plant.lean_dump(), case.forecast_error, price, later, shapes])
        # Single precision, so that the last bit of a unit conversion does not make another case.
        return text, [(values + 0.0).astype("<f4") for values in (*columns.values(), case.weights)]

    def site(self, case: "Case") -> "Case":
        """The case without what planning chooses, so that it is the same for all plans made from it."""
        bare = case.plant.with_capacities(dict.fromkeys(case.plant.size_bounds(), 0.0))
        return replace(case, plant=bare, day_weights=None)

    def day_signatures(self, case: "Case", loads: str) -> Floats:
        """The hourly loads as (days, 24, loads) or, where those are the same every day, all the series."""
        hours = case.day(1, loads if case.profiles.measured else "forecast", days=len(case))

        def stacked(values: Sequence[float | str]) -> Floats:
            return np.stack([hours.each_step(value).reshape(len(case), HOURS) for value in values], axis=-1)

        kw = stacked([*case.plant.loads.values()] or [0.0])
        return stacked([*case.plant.series, 0.0]) if len(case) > 1 and (kw == kw[0]).all() else kw

    # Files and reports.

    def format_version(self, case: "Case") -> int:
        """The oldest version of the case file that holds the case."""
        return case.hub.format_version

    def plant_settings(self, case: "Case") -> dict[str, Any]:
        """The plant's keys in a saved case file."""
        return case.hub.lean_dump()

    def saved_flows(self, plant: Any, schedule: Mapping[str, Any]) -> dict[str, Any]:
        """A schedule's columns as a CSV file has them, with each on/off mode as a whole number."""
        modes = [f"{name}_on" for name, unit in plant.converters.items() if unit.committable]
        flows = {name: schedule[name] for name in plant.schedule_names}
        return flows | {name: np.rint(schedule[name]).astype(int) for name in modes}

    def needs_search(self, case: "Case") -> bool:
        """Whether an optimum may need branching: a unit is committable, or a sale has its own price."""
        hub = case.hub
        two_prices = (None not in (one.buy, one.sell) and one.buy != one.sell for one in hub.markets.values())
        return any(unit.committable for unit in hub.converters.values()) or any(two_prices)

    def reference_load(self, case: "Case") -> float:
        """The kW against which a shortfall counts as noise: the largest load, or 0 without any."""
        return float(max(map(case.profiles.largest, case.plant.loads.values()), default=0.0))

    def published_cost(self, case: "Case", days: Sequence[int]) -> float | None:
        """The mean optimum of these days as the paper publishes it, if the case is the paper's."""
        return None


HUB = Kind()


def nine_devices() -> "NineKind":
    """The adapter of the nine-device plant."""
    return _resolved("ies_gym.nine.adapter:NINE")  # type: ignore[no-any-return]


def kind_of(plant: object) -> Kind:
    """The adapter of a plant."""
    return HUB if isinstance(plant, Hub) else nine_devices()
