"""A benchmark's results, and their files."""

import csv
import io
import json
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from ies_gym.data import InputError
from ies_gym.data.files import PathLike, check_writable, write_text
from ies_gym.data.settings import explain

from .leaderboard import as_text
from .records import RESULTS_VERSION as RESULTS_VERSION
from .records import DayScore as DayScore
from .records import PolicyScore as PolicyScore
from .records import Scores


class Results(Scores, frozen=True):
    """A benchmark's scores, which print as a table. `results[name]` is a policy's."""

    def __str__(self) -> str:
        return as_text(self)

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
            policy.model_dump(exclude={"episodes", "regret", "env_settings"})
            | {"wrappers": " ".join(policy.wrappers)}
            | {name: policy.env_settings.get(name) for name in self.env_settings}
            | shared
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
