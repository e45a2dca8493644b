"""From played episodes to a benchmark's results."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ies_gym.oracle.schedule import NEGLIGIBLE_KW, amount

from ...versions import versions
from ..scores import measures
from ..scores.records import PolicyScore
from ..scores.results import Results
from . import provenance
from .entries import Entry
from .paper_cost import paper_cost
from .playing import Played, Player, Run

_UNSEEN_SHARE = 5e-5
"""A share of the optimum that the table's rounding hides."""


def summarise(player: Player, played: Sequence[Played], notes: Sequence[str], **about: Any) -> Results:
    """The results, as means per day. `about` gives the fields that the player does not know."""
    case, setting, notes = player.case, player.setting, [*notes]
    days, scores = setting["days"], [one.runs[0].score for one in played]
    optimum = np.array([score.optimum for score in scores]) / days
    unproven = float(np.mean([score.unproven for score in scores])) / days
    beyond = float(np.mean([one.out_of_reach for one in played])) / days
    in_reach = beyond <= _UNSEEN_SHARE * np.abs(optimum).mean()
    if not in_reach:
        notes.append(
            f"No gap is given: at {case.penalty_price:g} {case.currency} per kWh of shortfall the "
            "optimum sheds load by choice. The environment serves what it can, so there that schedule costs "
            f"{beyond:.2f} {case.currency} a day more. Compare the costs, or raise shortfall_price."
        )
    if unproven:
        count = sum(score.unproven > 0 for score in scores)
        within = all(one.unproven <= player.gap * abs(one.optimum + one.unproven) for one in scores)
        proof = f"The oracle stopped short of proof in {count} of {len(scores)} episodes."
        proof = f"The oracle proved each optimum to {100 * player.gap:g}%." if within else proof
        notes.append(
            f"{proof} Scores are against its lower bound, and the optimum is at most {amount(unproven)} "
            f"{case.currency} a day above that."
        )
    doubt = max(np.mean([one.runs[at].regret_doubt for one in played]) for at in range(len(player.entries)))
    if doubt:
        notes.append(
            f"For want of proof, each {player.regret_by}'s mean regret may be off by up to "
            f"{amount(float(doubt))} {case.currency}. Their sum is not."
        )
    covered = sorted({score.day + later for score in scores for later in range(days)})
    policies = []
    for at, entry in enumerate(player.entries):
        held_out = provenance.held_out(entry.policy, case, setting["loads"], covered)
        notes += provenance.held_out_notes(entry.name, entry.policy, held_out, case, setting["loads"])
        policies.append(_score(entry, [one.runs[at] for one in played], days, in_reach, held_out))
    as_published = (setting["loads"], days, setting["step_minutes"]) == ("forecast", 1, 60)
    return Results(
        case=case.name,
        case_digest=case.digest(),
        provenance=case.provenance,
        currency=case.currency,
        episodes=len(played),
        optimum=float(optimum.mean()),
        unproven=unproven,
        paper_cost=paper_cost(case, [score.day for score in scores]) if as_published else None,
        regret_by=player.regret_by or "step",
        notes=notes,
        versions=versions(),
        policies=policies,
        **setting,
        **about,
    )


def _score(
    entry: Entry, runs: Sequence[Run], days: int, in_reach: bool, held_out: bool | None
) -> PolicyScore:
    episodes = [run.score for run in runs]

    def daily(name: str) -> Any:
        return np.array([getattr(episode, name) for episode in episodes]) / days

    cost, optimum = daily("cost"), daily("optimum")
    excess, (seed, recipe) = cost - optimum, provenance.training_of(entry.policy)
    gap = low = high = saving = None
    if in_reach:
        gap, saving = (
            measures.gap_percent(cost, optimum),
            measures.saving_percent(cost, daily("rule"), optimum),
        )
        if interval := measures.excess_interval(excess, [episode.day for episode in episodes]):
            floor = min(0.0, excess.min())  # no policy beats the optimum
            low, high = (measures.percent_of_optimum(max(end, floor), optimum) for end in interval)
    regrets = [episode.regret for episode in episodes if episode.regret is not None]
    return PolicyScore(
        name=entry.name,
        mean_cost=cost.mean(),
        gap_percent=gap,
        gap_low=low,
        gap_high=high,
        saving_percent=saving,
        worst_day=episodes[excess.argmax()].day,
        worst_excess=excess.max(),
        shortfall_kwh=daily("shortfall_kwh").mean(),
        shortfall_days=sum(episode.shortfall_kwh > NEGLIGIBLE_KW for episode in episodes),
        emission_cost=daily("emission_cost").mean(),
        correction_kw=float(np.mean([episode.correction_kw for episode in episodes])),
        decision_ms=1000 * float(np.median([run.decision_seconds for run in runs])),
        env_settings=entry.settings,
        wrappers=[*entry.wrappers],
        held_out=held_out,
        training_seed=seed,
        recipe=recipe,
        regret=np.mean(regrets, axis=0).tolist() if regrets else None,
        episodes=episodes,
    )
