"""A benchmark's results, and their files."""

import csv
import io
import json
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError

from ies_gym import ENV_ID
from ies_gym.data import InputError
from ies_gym.data.files import PathLike, check_writable, write_text
from ies_gym.data.plant import explain

RESULTS_VERSION = 1


class DayScore(BaseModel, frozen=True, allow_inf_nan=False):
    """A policy's episode, in CNY. `env.reset(seed=seed, options={"day": day})` repeats it."""

    day: int
    seed: int
    cost: float
    optimum: float
    emission_cost: float
    shortfall_kwh: float
    correction_kw: float
    regret: list[float] | None


class PolicyScore(BaseModel, frozen=True, allow_inf_nan=False):
    """One line of the leaderboard. Amounts are means per day; `docs/benchmark.md` defines each."""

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
    episodes: list[DayScore]


class Results(BaseModel, frozen=True, allow_inf_nan=False):
    """A leaderboard, with all that is needed to repeat it. `paper_cost` is published, not computed."""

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
    policies: list[PolicyScore]

    def __getitem__(self, name: str) -> PolicyScore:
        return {policy.name: policy for policy in self.policies}[name]

    def __str__(self) -> str:
        from .leaderboard import as_text

        return as_text(self)

    def save(self, path: PathLike) -> None:
        """Write everything as `.json`, or the leaderboard as `.csv`."""
        as_csv = check_results_path(path).suffix.lower() == ".csv"
        write_text(path, self._csv() if as_csv else self.model_dump_json(indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a JSON file that `save` wrote."""
        try:
            fields = json.loads(Path(path).read_bytes())  # finds UTF-16 too, which PowerShell redirects into
            version = _Header.model_validate(fields).version
            if version != RESULTS_VERSION:
                raise InputError(
                    f"has format version {version}, and this ies-gym reads {RESULTS_VERSION}; upgrade it"
                )
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(f"{path}: not a benchmark result: {explain(error)[:300]}") from None
        except (json.JSONDecodeError, UnicodeError) as error:
            raise InputError(f"{path}: not a benchmark result in Unicode JSON: {error}") from None
        except (InputError, OSError) as error:
            raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None

    def _csv(self) -> str:
        shared = self.model_dump(exclude={"policies", "notes", "versions"})
        shared["versions"] = " ".join(f"{name}={number}" for name, number in self.versions.items())
        rows = [
            policy.model_dump(exclude={"episodes", "regret", "env_settings"}) | policy.env_settings | shared
            for policy in self.policies
        ]
        writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
        writer.writeheader()
        writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
        return text.getvalue()


class _Header(BaseModel):
    format: Literal["ies-gym-benchmark"]
    version: int


def check_results_path(path: PathLike) -> Path:
    """Fail before the benchmark runs if its results could not be saved here."""
    if Path(path).suffix.lower() not in (".json", ".csv"):
        raise InputError(f"{path}: results are saved as .json or .csv")
    return check_writable(path)


def _inert(value: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
