"""Whether a saved agent fits a hub: its observations and actions must have the same names."""

from typing import Any

from ies_gym import HUB_ID
from ies_gym.data import Case, InputError
from ies_gym.data.splits import runs_of
from ies_gym.env import PlantEnv, env_for

from .card import Card

_SHOWN = 4


def hub_env(card: Card, case: Case) -> PlantEnv:
    """An environment of the case that observes and acts as the agent's would."""
    longest = max(map(len, runs_of(case.days(), case.profiles.dates)))
    days = min(card.training.get("config", {}).get("days", 1), longest)
    settings = {"loads": "forecast", "actions": card.actions, "safety": "penalty"}
    return env_for(case, HUB_ID, days, card.step_minutes, **settings)


def check_fit(card: Card, plant: Any) -> None:
    """Refuse an environment whose actions or observations are not the agent's."""
    for kind in ("action", "observation"):
        own, offered = getattr(card, f"{kind}_names"), getattr(plant, f"{kind}_names")
        if own != offered:
            raise InputError(
                f"the agent was trained on case {card.case!r}, and does not fit {plant.case.name!r}, whose "
                f"{kind}s {_difference(own, offered)}; `ies-gym train --case ...` makes an agent for it"
            )


def _difference(own: tuple[str, ...], offered: tuple[str, ...]) -> str:
    parts = []
    for verb, some, others in (("lack", own, offered), ("add", offered, own)):
        if names := [name for name in some if name not in others]:
            more = f" and {len(names) - _SHOWN} more" * (len(names) > _SHOWN)
            parts.append(f"{verb} {', '.join(names[:_SHOWN])}{more}")
    return ", and ".join(parts) or "are in another order"
