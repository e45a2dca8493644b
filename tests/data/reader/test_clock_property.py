"""One known series, written on many clocks and in many layouts, is read back exactly or gets a question."""

import random
from collections import Counter
from datetime import timedelta, timezone
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ies_gym.data import InputError
from ies_gym.data.reader.notes import Notes
from tests.tables import read_hub

# Each zone's names in winter and summer, its two changes of clock in 2023, and a neighbour.
ZONES = {
    "Europe/Berlin": ("CET", "CEST", "03-26", "10-29", "Europe/London"),
    "Europe/London": ("GMT", "BST", "03-26", "10-29", "Europe/Helsinki"),
    "Europe/Helsinki": ("EET", "EEST", "03-26", "10-29", "Europe/Berlin"),
    "America/New_York": ("EST", "EDT", "03-12", "11-05", "America/Chicago"),
    "America/Chicago": ("CST", "CDT", "03-12", "11-05", "America/Denver"),
    "America/Denver": ("MST", "MDT", "03-12", "11-05", "Europe/Berlin"),
    "Australia/Sydney": ("AEST", "AEDT", "10-01", "04-02", "Australia/Adelaide"),
    "Australia/Adelaide": ("ACST", "ACDT", "10-01", "04-02", "Australia/Sydney"),
    "Pacific/Auckland": ("NZST", "NZDT", "09-24", "04-02", "Australia/Sydney"),
    "America/Santiago": ("", "", "09-03", "04-02", "America/New_York"),
    "Asia/Kolkata": ("", "", "03-26", "10-29", "Europe/London"),
}
DRAWS = 100
LAYOUTS = ("one column", "date and time", "ranges", "newest first", "hours", "periods", "across", "nodes")


class Draw(NamedTuple):
    site: str
    zone: str
    kind: str  # the file keeps its zone's "clock", its "standard" time, or "UTC"
    day: str
    step: int
    stamps: str  # "start"; or the end by the clock "then" in force, or by the clock "before"
    layout: str
    told: str
    site_by: str

    @property
    def tz(self):
        offsets = [pd.Timestamp(f"2023-{month}-15", tz=self.zone).utcoffset() for month in ("01", "07")]
        fixed = {"standard": min(offsets), "UTC": timedelta()}
        return timezone(fixed[self.kind]) if self.kind in fixed else ZoneInfo(self.zone)

    @property
    def answer(self):
        zone = "UTC" if self.kind == "UTC" else self.zone
        return {"stamp_zone": zone, "daylight_saving": self.kind == "clock"}

    def name(self, short):
        winter, summer = ZONES[self.zone][:2]
        if self.kind == "clock":
            return f"{winter}/{summer}" if short and winter else self.zone
        return winter if short and winter and self.kind == "standard" else str(self.tz)


def draw(rng):
    site = rng.choice(list(ZONES))
    layout = rng.choice(LAYOUTS)
    told = ["header", "abbreviation", "title", "label", "setting", "nothing"]
    told += ["offsets", "cells", "column"] * (layout in ("one column", "newest first"))
    told, zone = rng.choice(told), rng.choice([site, ZONES[site][4]])
    days = [*ZONES[site][2:4], *ZONES[zone][2:4], "01-20", "07-20"]
    kind = rng.choice(["clock", "clock", "standard", "UTC"])
    if told == "nothing":  # only a change of clock can show that the zone is not the site's
        zone, days, kind = site, days[:2], "clock" if site == "Asia/Kolkata" else kind
    stamps = (
        "start"
        if layout in ("ranges", "periods", "across")
        else rng.choice(["start", "start", "then", "before"])
    )
    stamps = "start" if stamps == "before" and told in ("offsets", "column") else stamps
    step = 60 if layout == "hours" else rng.choice([15, 30, 60])
    site_by = rng.choice(["setting", "setting", "offsets", "alone"])
    return Draw(site, zone, kind, rng.choice(days), step, stamps, layout, told, site_by)


def series(case, tz, days):
    """Whole days on a clock around the drawn day. Each interval's value depends on its moment alone."""
    middle = pd.Timestamp(f"2023-{case.day}")
    edges = [(middle + pd.Timedelta(days=each)).tz_localize(tz) for each in (-days, days + 1)]
    times = pd.date_range(*edges, freq=f"{case.step}min", inclusive="left")
    minutes = (times - pd.Timestamp("2023", tz="UTC")).total_seconds().to_numpy() // 60
    return pd.Series(minutes**2 % 9973 + 1, times)


def written(case):
    """The file's text."""
    values, step = series(case, case.tz, 4), pd.Timedelta(minutes=case.step)
    moments = values.index + step * int(case.stamps == "then")
    shown = moments.tz_localize(None) + step * int(case.stamps == "before")
    dates, clock = shown.strftime("%Y-%m-%d"), shown.strftime("%H:%M")
    if case.stamps != "start" and case.layout == "hours":
        dates = (shown - step).strftime("%Y-%m-%d")
        clock = clock.str.replace("00:00", "24:00")
    zone = f" ({case.name(case.told == 'abbreviation')})" * (case.told in ("header", "abbreviation"))
    ending = " ending" * (case.stamps != "start")
    if case.layout in ("one column", "newest first", "nodes"):
        after = {"offsets": moments.strftime("%z"), "cells": moments.strftime(" %Z")}.get(case.told, "")
        times = {f"Time{ending}{zone}": dates + " " + clock + after}
        times |= {"UTC offset": moments.strftime("%z")} if case.told == "column" else {}
    elif case.layout == "ranges":
        times = {f"MTU{zone}": shown.strftime("%d.%m.%Y %R - ") + (shown + step).strftime("%d.%m.%Y %R")}
    elif case.layout == "hours":
        times = {f"Date{zone}": dates, f"Hour{ending}": clock.str[:2].astype(int)}
    elif case.layout == "periods":
        times = {f"Date{zone}": dates, "Settlement period": pd.Series(dates).groupby(dates).cumcount() + 1}
    else:
        times = {f"Date{zone}": dates, f"Time{ending}": clock}
    table = pd.DataFrame({**{name: list(cells) for name, cells in times.items()}, "spot": values.to_numpy()})
    if case.layout == "newest first":
        table = table[::-1]
    elif case.layout == "nodes":
        table = pd.concat([table.assign(Node="A", spot=7), table.assign(Node="B")]).sort_index(kind="stable")
    elif case.layout == "across":
        table["n"] = table.groupby(table.columns[0]).cumcount() + 1
        table = table.pivot(index=table.columns[0], columns="n", values="spot").add_prefix("P").reset_index()
    titles = {"title": f"All times are in {case.name(True)}\n", "label": f"Time zone,{case.name(False)}\n"}
    return titles.get(case.told, "") + table.to_csv(index=False)


def wanted(case, steps):
    """The three middle days on the site's clock, with NaN for the hour that it skips."""
    values = series(case, case.tz, 4)
    fine = values.resample("15min").ffill().tz_convert(case.site).tz_localize(None)
    times = pd.date_range(pd.Timestamp(f"2023-{case.day}") - pd.Timedelta(days=1), periods=288, freq="15min")
    return fine.groupby(level=0).mean().reindex(times).to_numpy().reshape(3, 96)[:, :: 96 // steps], times


def outcome(case, entry, table):
    """Whether the file was read "exactly", or was "asked" about."""
    columns = {} if case.site_by == "alone" else {"load": {"file": "load.csv"}}
    columns["spot"] = {"file": "spot.csv", **entry}
    try:
        read, dates, notes = read_hub(None, dict.fromkeys(columns, "signal"), columns, table)
    except InputError as error:
        assert any(word in str(error) for word in ("_zone", "daylight_saving")), (case, error)  # noqa: PT017
        return "asked"
    right, times = wanted(case, read["spot"].shape[1])
    days = [dates.index(day) for day in times[::96].strftime("%Y-%m-%d")]
    if np.allclose(read["spot"][days][~np.isnan(right)], right[~np.isnan(right)]):
        return "exactly"
    questions = [text for text, weight in notes.weights.items() if weight == Notes.GRAVE]
    assert any("daylight_saving" in text or "stamp_zone" in text for text in questions), (case, notes.all)
    return "asked"


def test_no_series_is_shifted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, outcomes = random.Random(0), Counter()
    for _ in range(DRAWS):
        case = draw(rng)
        (tmp_path / "spot.csv").write_text(written(case), encoding="utf-8")
        series(case, case.site, 3).rename("load").rename_axis("time").to_csv("load.csv")
        entry = case.answer if case.told == "setting" else {}
        entry |= {"where": {"Node": "B"}} if case.layout == "nodes" else {}
        table = {} if case.site_by == "offsets" else {"time_zone": case.site}
        outcomes[result := outcome(case, entry, table)] += 1
        if result == "asked":
            assert case.told in ("nothing", "abbreviation", "title", "cells"), case
            assert outcome(case, entry | case.answer, {"time_zone": case.site}) == "exactly", case
    assert outcomes["exactly"] > 0.8 * DRAWS
    assert outcomes["asked"] > 0
