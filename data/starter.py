"""Commented case files to start from. The comments are the fields' own descriptions."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

from .case import Case, HubCase
from .case_file import Details, later_settings
from .hub import Hub
from .hub.hub import PART_SECTIONS, sampled_shares
from .reader.settings import COLUMN_KEYS, ColumnSettings, TableSettings
from .save import hub_column_settings

_TABLE_EXAMPLES = {
    "sheet": "Sheet1",
    "encoding": "utf-8",
    "separator": ",",
    "decimal": ".",
    "header_row": 1,
    "where": {"Node": "North"},
    "date_order": "dmy",
    "time_zone": "Asia/Shanghai",
    "stamp_zone": "UTC",
    "daylight_saving": False,
    "typical_year": False,
    "stamps": "start",
    "step_minutes": 60,
    "longitude": 121.5,
    "missing": [-999],
}
_LATER_EXAMPLES = {
    "published_hour": 12,
    "forecast": "regression",
    "currency": "USD",
    "exchange_rate": 7.2,
    "shift_from": 365,
    "project_years": 25,
}
_COMMENTS = {key: field.description for key, field in Details.model_fields.items()} | {
    "profiles": "a CSV, TSV, XLSX or XLS table, relative to this file"
}


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(line(key, one) for key, one in value.items())} }}" if value else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()


def line(key: str, value: object, comment: str | None = None) -> str:
    """A key and its value on one line of TOML."""
    text = f"{_key(key)} = {_inline(value)}"
    return f"{text:<31} # {comment}" if comment else text


def top_lines(settings: Mapping[str, Any], plant: type[BaseModel]) -> Iterator[str]:
    """Keys that stand above the first section, each under its comment."""
    for key, value in settings.items():
        if (
            comment := plant.model_fields[key].description
            if key in plant.model_fields
            else _COMMENTS.get(key)
        ):
            yield f"# {comment}"
        yield line(key, value)


def later_lines(case: Case) -> Iterator[str]:
    """The details that a case may leave out. Each that it does is a commented example."""
    later = later_settings(case)
    for key, example in _LATER_EXAMPLES.items():
        yield f"# {_COMMENTS[key]}"
        yield "# " * (key not in later) + line(key, later.get(key, example))


def reader_lines() -> Iterator[str]:
    """The section `[table]`, and what an entry of `[columns]` may hold."""
    yield "\n# The layout of the profile table is told from the file. Set these where a message asks for one."
    yield "[table]"
    for key, field in TableSettings.model_fields.items():
        yield "# " + line(key, _TABLE_EXAMPLES.get(key, field.default), field.description)
    yield "\n# Usual headers need no entry. An entry is a header, a constant, 24 values, or a table of:"
    for key in COLUMN_KEYS:
        yield f"#   {key}: {ColumnSettings.model_fields[key].description}"


def _part_lines(part: BaseModel, explained: set[str]) -> Iterator[str]:
    """The keys that a part sets. The first part of its kind lists the others too, as comments."""
    stated, fields = part.model_dump(exclude_defaults=True), type(part).model_fields
    first = not explained
    for key in sorted(stated, key=lambda key: key in ("bounds", "capital_cost", "lifetime")):
        yield line(key, stated[key], None if key in explained else fields[key].description)
        explained.add(key)
    for key, value in part if first else ():
        if key not in stated:
            description = fields[key].description
            yield f"# {key}: {description}" if value is None else f"# {line(key, value, description)}"


def _hub_sections(hub: Hub) -> Iterator[str]:
    yield f"\n# {Hub.model_fields['loads'].description}"
    yield "[loads]"
    yield from (line(carrier, load) for carrier, load in hub.loads.items())
    explained: dict[str, set[str]] = {section: set() for section in PART_SECTIONS}
    for section, name, part in hub.parts():
        yield ""
        if not explained[section]:
            yield f"# {type(part).__doc__}"
        yield f"[{section}.{_key(name)}]"
        yield from _part_lines(part, explained[section])


def hub_template(case: HubCase, days: Mapping[str, Any], remark: str = "") -> str:
    """The text of a hub's case file. `days` has the keys that give its profiles, from `hub_table_text`."""
    hub, details = case.plant, Details.model_fields
    opening = (
        "A hub for ies-gym: parts that exchange named carriers. A carrier exists by being named. Where a "
        f"load, price, limit, ratio or availability is text, it names a column of the profiles. {remark}"
    )
    lines = [f"# {text}" for text in textwrap.wrap(opening, 106)]
    plain = {
        "version": case.format_version,
        **days,
        "signals": hub.signals,
        "discount_rate": hub.discount_rate,
        "carbon_price": hub.carbon_price,
    }
    lines += top_lines(plain, Hub)
    lines.append(f"# {details['shortfall_price'].description}")
    stated = case.shortfall_price
    lines.append("# " * (stated is None) + line("shortfall_price", stated or case.penalty_price))
    lines += [*later_lines(case), *_hub_sections(hub)]
    lines += [f"\n# {details['forecast_error'].description}", "[forecast_error]"]
    # A usual share stays a comment, so that deleting a part leaves no key that names its column.
    usual = sampled_shares(hub, {})
    for column, share in case.forecast_error.items():
        lines.append("# " * (share == usual.get(column)) + line(column, share))
    lines += [
        *reader_lines(),
        "# Each column that a part names may also have a twin actual_<name>.",
        "[columns]",
    ]
    lines += [line(name, values) for name, values in hub_column_settings(case).items()]
    return "\n".join(lines) + "\n"


def hub_starter(case: HubCase, days: Mapping[str, Any], columns: object, as_hub: bool) -> tuple[Case, str]:
    """The case that `ies-gym init` writes, and the text of its file. A hub is written as it is."""
    return case, hub_template(case, days)
