"""The leaderboard in words and rounded figures, for the terminal and the report alike."""

import math

from ies_gym import ENV_ID
from ies_gym.ids import IDS

from .records import PolicyScore, Scores
from .tables import Table, as_plain

HEADER = (
    "policy",
    "cost\nCNY",
    "gap\n%",
    "95%\ninterval",
    "saving\n%",
    "worst day\n+CNY (day)",
    "shortfall\nkWh",
    "emission\nCNY",
    "correction\nkW",
    "decision\nms",
)


def table(results: Scores) -> Table:
    """All that is shown: the rows under their units, each policy's own settings, and the remarks."""
    header = [name.replace("CNY", results.currency) for name in _shown(results, HEADER)]
    if results.days > 1:
        header = [name.replace("worst day", "worst episode") for name in header]
    cells = rows(results)
    if _settings_differ(results):
        header.append("own\nsettings")
        cells = [
            (*row, own_settings(results, one) or "-") for row, one in zip(cells, ranked(results), strict=True)
        ]
    return Table(title(results), header, cells, remarks(results))


def title(results: Scores) -> str:
    split = "" if results.split == "all" else f", {results.split} split"
    episodes = episodes_in_words(results.episodes, results.days, results.step_minutes)
    where = results.case + f" on {results.env_id}" * (results.env_id != ENV_ID)
    lead = "PARTIAL: " * results.partial + (f"{results.task}: " if results.task else "")
    return f"{lead}{where}{split}, {results.loads} loads: means per day over {episodes}, seed {results.seed}"


def episodes_in_words(count: int, days: int, step_minutes: int) -> str:
    length = f" of {days} days" * (days > 1) + f" in {step_minutes}-minute steps" * (step_minutes != 60)
    return f"{count} episode{'s' * (count != 1)}{length}"


def rows(results: Scores) -> list[tuple[str, ...]]:
    """The policies from the cheapest."""
    # A tiny plant, or a dear currency, needs more digits.
    largest = max(abs(policy.mean_cost) for policy in results.policies)
    more = min(6, max(0, 1 - math.floor(math.log10(largest)))) if largest else 0
    return [_shown(results, _row(policy, more)) for policy in ranked(results)]


def _shown(results: Scores, cells: tuple[str, ...]) -> tuple[str, ...]:
    """Without the column of emissions, where the environment has none."""
    if results.env_id not in IDS or IDS[results.env_id].prices_emissions:
        return cells
    return tuple(cell for name, cell in zip(HEADER, cells, strict=True) if not name.startswith("emission"))


def own_settings(results: Scores, policy: PolicyScore) -> str:
    """Where a policy's environment is not the benchmark's."""
    own = {
        name: value for name, value in policy.env_settings.items() if value != results.env_settings.get(name)
    }
    words = [value if isinstance(value, str) else f"{name} {value}" for name, value in own.items()]
    return ", ".join(words + ["wrapped"] * bool(policy.wrappers))


def _settings_differ(results: Scores) -> bool:
    return any(own_settings(results, policy) for policy in results.policies)


def ranked(results: Scores) -> list[PolicyScore]:
    return sorted(
        results.policies, key=lambda policy: (float(f"{policy.mean_cost:.8g}"), policy.name != "oracle")
    )


def remarks(results: Scores) -> list[str]:
    """What a reader must know beside the table."""
    lines = [results.provenance] if results.provenance else []
    if results.paper_cost is not None:
        lines.append(
            f"The paper's optimum (Table 6) is {results.paper_cost:.2f} CNY a day, and the oracle's here is "
            f"{results.optimum:.2f}. The profiles are fitted to that table, so this is no independent check."
        )
    if _settings_differ(results):
        usual = ", ".join(f"{name}={value}" for name, value in results.env_settings.items())
        lines.append(f"Policies run with {usual}, but for their own settings.")
    lines += [f"{one.name} runs under {', '.join(one.wrappers)}." for one in results.policies if one.wrappers]
    version = results.versions.get("ies-gym")
    return lines + results.notes + [f"Scored by ies-gym {version}."] * bool(version)


def as_text(results: Scores) -> str:
    """A plain table."""
    return as_plain(table(results))


def _row(policy: PolicyScore, more_digits: int) -> tuple[str, ...]:
    return (
        policy.name,
        rounded(policy.mean_cost, 2 + more_digits),
        rounded(policy.gap_percent, 2),
        interval(policy.gap_low, policy.gap_high),
        rounded(policy.saving_percent, 0),
        f"{money(policy.worst_excess, more_digits)} ({policy.worst_day})" if ever_missed(policy) else "0",
        rounded(policy.shortfall_kwh, 2 + more_digits),
        money(policy.emission_cost),
        rounded(policy.correction_kw, 1),
        rounded(policy.decision_ms, 3),
    )


def ever_missed(policy: PolicyScore) -> bool:
    """Whether any episode lies above its optimum by more than rounding, whatever the site's size."""
    size = abs(policy.mean_cost)
    return policy.worst_excess > max(min(0.005, 5e-4 * size), 1e-7 * size, 1e-9)


def money(amount: float, more_digits: int = 0) -> str:
    """Whole units, or cents where the amount is small."""
    return rounded(amount, 0 if abs(amount) >= 10 else 2 + more_digits)


def interval(low: float | None, high: float | None, digits: int = 2) -> str:
    """An interval that reads well whatever its signs."""
    return "-" if low is None else f"[{rounded(low, digits)}, {rounded(high, digits)}]"


def rounded(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"
