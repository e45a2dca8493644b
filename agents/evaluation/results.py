"""A benchmark's results: their records, files and leaderboard.

Money is in the case's currency. `docs/benchmark.md` defines each measure.
"""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError

from ies_gym import ENV_ID
from ies_gym.data import InputError
from ies_gym.data.errors import unknown
from ies_gym.data.files import PathLike, check_writable, write_text
from ies_gym.data.settings import explain
from ies_gym.data.text import as_cell
from ies_gym.ids import IDS

from .measures import NO_INTERVAL
from .tables import Table, as_plain, episodes_in_words, extra_digits, interval, money, rounded

RESULTS_VERSION = 3
HEADER = (
    "policy",
    "cost\nCNY",
    "gap\n%",
    "95%\ninterval",
    "saving\n%",
    "worst day\n+CNY (day)",
    "shortfall\nkWh",
    "emission\nCNY",
    "CO2\nkg",
    "correction\nkW",
    "decision\nms",
)


class Breakdown(BaseModel, frozen=True, allow_inf_nan=False):
    """Where the money went, and how the plant was run. All but `cost_by_kind` are by part.

    Attributes:
        cost_by_kind, cost_by_part: each sums to the cost, with the shortfall penalty as an item.
        curtailed_kwh: what each source could have supplied and did not.
        cycles: the energy drawn from each store, over its capacity.
    """

    cost_by_kind: dict[str, float]
    cost_by_part: dict[str, float]
    bought_kwh: dict[str, float] = {}
    sold_kwh: dict[str, float] = {}
    curtailed_kwh: dict[str, float] = {}
    starts: dict[str, float] = {}
    cycles: dict[str, float] = {}

    @classmethod
    def daily_mean(cls, episodes: Sequence[Self], days: int) -> Self:
        """The mean per day of episodes of so many days."""
        count = len(episodes) * days
        means = {
            name: {item: sum(getattr(one, name)[item] for one in episodes) / count for item in items}
            for name, items in episodes[0]
        }
        return cls(**means)

    def metrics(self) -> dict[str, float]:
        """Each item under a name such as `starts.engine`, and each total but the cost's, as `starts`."""
        flat: dict[str, float] = {}
        for name, items in self:
            flat |= {} if name.startswith("cost_") else {name: float(sum(items.values()))}
            flat |= {f"{name}.{item}": amount for item, amount in items.items()}
        return flat


class DailyCosts(BaseModel, frozen=True, allow_inf_nan=False):
    """The costs of the policy, the oracle and the rule on each day of a long episode."""

    cost: list[float]
    optimum: list[float]
    rule: list[float]


class DayScore(BaseModel, frozen=True, allow_inf_nan=False):
    """A policy's episode, as totals. `env.reset(seed=seed, options={"day": day})` repeats it.

    Attributes:
        optimum: where the oracle stopped short of proof, its lower bound.
        unproven: how far above that bound the oracle's own schedule is.
        capacities: the episode's own, which are then a reset option too.
        breakdown: None in files of versions 1 and 2.
        by_day: for an episode of four weeks or more, so that a single one has an interval.
        emissions_kg: None where the case states no emissions.
    """

    day: int
    seed: int
    cost: float
    optimum: float
    emission_cost: float
    shortfall_kwh: float
    correction_kw: float
    regret: list[float] | None
    unproven: float = 0.0
    rule: float | None = None
    capacities: dict[str, float] | None = None
    breakdown: Breakdown | None = None
    by_day: DailyCosts | None = None
    emissions_kg: float | None = None

    def metrics(self) -> dict[str, float]:
        """The totals that `compare` can show, by name."""
        totals = {name: getattr(self, name) for name in ("cost", "shortfall_kwh", "emission_cost")}
        totals |= {} if self.emissions_kg is None else {"emissions_kg": self.emissions_kg}
        return totals | (self.breakdown.metrics() if self.breakdown else {})


class PolicyScore(BaseModel, frozen=True, allow_inf_nan=False):
    """One line of the leaderboard. Amounts are means per day.

    Attributes:
        held_out: whether it never learnt from the days scored; None where its file does not say.
        declared_held_out: whether the user declared it held out, where that cannot be checked.
        recipe: what it shares with the same training under other seeds.
        is_baseline: whether it comes with ies-gym, so that another release may have changed it.
    """

    name: str
    mean_cost: float
    gap_percent: float | None
    gap_low: float | None
    gap_high: float | None
    saving_percent: float | None
    worst_day: int
    worst_excess: float
    shortfall_kwh: float
    shortfall_days: int
    emission_cost: float
    correction_kw: float
    decision_ms: float
    env_settings: dict[str, Any]
    regret: list[float] | None
    episodes: list[DayScore] = Field(min_length=1)
    wrappers: list[str] = []
    held_out: bool | None = None
    training_seed: int | None = None
    recipe: str | None = None
    declared_held_out: bool = False
    is_baseline: bool = False
    breakdown: Breakdown | None = None
    emissions_kg: float | None = None


class Results(BaseModel, frozen=True, allow_inf_nan=False, protected_namespaces=()):
    """A benchmark's scores, which print as a table. `results[name]` is a policy's.

    The defaults are the values that older versions of the format left out.

    Attributes:
        paper_cost: published, not computed.
        task_episodes: how many episodes the whole task has.
        env_settings: those of the policies that bring none.
        error_scale: the factor on the errors of the forecasts that the policies were shown.
        model, model_digest: the case that the policies believed, if one was given.
        unproven: the mean by which the true optimum may lie above `optimum`.
        regret_by: what each entry of a regret covers.
        partial: whether the run was interrupted or failed, so that it holds its first episodes only.
    """

    format: Literal["ies-gym-benchmark"] = "ies-gym-benchmark"
    version: int = RESULTS_VERSION
    env_id: str = ENV_ID
    case: str
    case_digest: str
    provenance: str
    loads: str
    split: str
    seed: int
    episodes: int
    optimum: float
    paper_cost: float | None
    notes: list[str]
    versions: dict[str, str]
    task: str | None = None
    task_digest: str | None = None
    task_episodes: int | None = None
    days: int = Field(default=1, ge=1)
    step_minutes: int = 60
    currency: str = "CNY"
    env_settings: dict[str, Any] = {"actions": "devices", "safety": "lookahead", "reserve": 0.0}
    error_scale: float = 1.0
    model: str | None = None
    model_digest: str | None = None
    unproven: float = 0.0
    regret_by: Literal["step", "hour", "day"] = "step"
    partial: bool = False
    command: str | None = None
    policies: list[PolicyScore] = Field(min_length=1)

    @property
    def release(self) -> str:
        """The version of ies-gym that made these results."""
        return self.versions.get("ies-gym", "unknown")

    @property
    def wrong_model(self) -> str | None:
        """The name and the short digest of the policies' model, if that is not the case itself."""
        is_wrong = self.model_digest not in (None, self.case_digest)
        return f"{self.model}#{self.model_digest:.6}" if is_wrong else None

    def __contains__(self, name: object) -> bool:
        return any(policy.name == name for policy in self.policies)

    def __getitem__(self, name: str) -> PolicyScore:
        by_name = {policy.name: policy for policy in self.policies}
        if name not in by_name:
            raise KeyError(unknown("policy", name, by_name))
        return by_name[name]

    def __str__(self) -> str:
        return as_plain(leaderboard(self))

    def save(self, path: PathLike) -> None:
        """Write everything as `.json`, or the leaderboard as `.csv`."""
        as_csv = check_results_path(path).suffix.lower() == ".csv"
        write_text(path, self._csv() if as_csv else self.model_dump_json(indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a JSON file that `save` wrote. Version 1 keeps its number, and its narrower intervals."""
        try:
            fields = json.loads(Path(path).read_bytes())  # finds UTF-16 too, which PowerShell redirects into
            version = _Header.model_validate(fields).version
            if not 1 <= version <= RESULTS_VERSION:
                raise InputError(
                    f"has format version {version}, and this ies-gym reads 1 to {RESULTS_VERSION}; upgrade it"
                )
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(f"{path}: not a benchmark result: {explain(error)[:300]}") from None
        except (json.JSONDecodeError, UnicodeError) as error:
            raise InputError(f"{path}: not a benchmark result in Unicode JSON: {error}") from None
        except (InputError, OSError) as error:
            raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None

    def _csv(self) -> str:
        shared = self.model_dump(exclude={"policies", "notes", "versions", "env_settings"})
        shared["versions"] = " ".join(f"{name}={number}" for name, number in self.versions.items())
        rows = [
            policy.model_dump(exclude={"episodes", "regret", "env_settings", "breakdown"})
            | {"wrappers": " ".join(policy.wrappers)}
            | {name: policy.env_settings.get(name) for name in self.env_settings}
            | shared
            | (policy.breakdown.metrics() if policy.breakdown else {})
            for policy in self.policies
        ]
        writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {name: as_cell(one) if isinstance(one, str) else one for name, one in row.items()}
            )
        return text.getvalue()


class _Header(BaseModel):
    format: Literal["ies-gym-benchmark"]
    version: int


def check_results_path(path: PathLike) -> Path:
    """Fail before the benchmark runs if its results could not be saved here."""
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise InputError(f"{path}: results are saved as .json or .csv")
    return check_writable(path)


def leaderboard(results: Results) -> Table:
    """The leaderboard, for the terminal and the report alike."""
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


def title(results: Results) -> str:
    split = "" if results.split == "all" else f", {results.split} split"
    episodes = episodes_in_words(results.episodes, results.days, results.step_minutes)
    where = results.case + f" on {results.env_id}" * (results.env_id != ENV_ID)
    lead = "PARTIAL: " * results.partial + (f"{results.task}: " if results.task else "")
    loads = f"{results.loads} loads" + f", error_scale={results.error_scale:g}" * (results.error_scale != 1)
    loads += f", model {results.model}" * bool(results.wrong_model)
    return f"{lead}{where}{split}, {loads}: means per day over {episodes}, seed {results.seed}"


def rows(results: Results) -> list[tuple[str, ...]]:
    """The policies from the cheapest."""
    more = extra_digits(policy.mean_cost for policy in results.policies)
    return [_shown(results, _row(policy, more)) for policy in ranked(results)]


def _shown(results: Results, cells: tuple[str, ...]) -> tuple[str, ...]:
    """Without the columns of the emissions' cost and mass, where the case has none."""
    is_priced = results.env_id not in IDS or IDS[results.env_id].prices_emissions
    shown = {
        "emission": is_priced or any(one.emission_cost for one in results.policies),
        "CO2": results.policies[0].emissions_kg is not None,
    }
    return tuple(
        cell for name, cell in zip(HEADER, cells, strict=True) if shown.get(name.split("\n")[0], True)
    )


def own_settings(results: Results, policy: PolicyScore) -> str:
    """The settings in which a policy's environment differs from the benchmark's."""
    own = {
        name: value for name, value in policy.env_settings.items() if value != results.env_settings.get(name)
    }
    words = [value if isinstance(value, str) else f"{name} {value}" for name, value in own.items()]
    return ", ".join(words + ["wrapped"] * bool(policy.wrappers))


def _settings_differ(results: Results) -> bool:
    return any(own_settings(results, policy) for policy in results.policies)


def ranked(results: Results) -> list[PolicyScore]:
    return sorted(
        results.policies, key=lambda policy: (float(f"{policy.mean_cost:.8g}"), policy.name != "oracle")
    )


def remarks(results: Results) -> list[str]:
    """The notes under the leaderboard."""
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
    if results.episodes == 1 and results.policies[0].episodes[0].by_day is None:
        lines.append(NO_INTERVAL)
    version = results.versions.get("ies-gym")
    return lines + results.notes + [f"Scored by ies-gym {version}."] * bool(version)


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
        money(policy.emissions_kg or 0.0),
        rounded(policy.correction_kw, 1),
        rounded(policy.decision_ms, 3),
    )


def ever_missed(policy: PolicyScore) -> bool:
    """Whether any episode lies above its optimum by more than rounding, whatever the site's size."""
    size = abs(policy.mean_cost)
    return policy.worst_excess > max(min(0.005, 5e-4 * size), 1e-7 * size, 1e-9)
