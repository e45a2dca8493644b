"""Small generated profile tables, and checks of what the reader makes of them."""

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import COLUMNS, InputError
from ies_gym.data.load import read_case
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.schema import Site
from ies_gym.data.reader.settings import TableSettings, column_settings
from ies_gym.data.reader.table import read_columns
from ies_gym.data.reader.units import Money
from ies_gym.data.timeseries import Series

UNITS = {"load": "kW", "power": "kW", "availability": "pu", "price": "money/kWh", "ratio": "", "signal": ""}


def values(rows=72):
    """Seeded rows of `COLUMNS`. Heat passes 1,000 kW and some prices are negative."""
    rng = np.random.default_rng(5)
    drawn = rng.uniform([300, 600, 100, 0, 0, -0.2, 3], [900, 1500, 500, 1, 1, 1.4, 4], (rows, 7))
    return pd.DataFrame(drawn.round(2), columns=COLUMNS)


def timed(start="2024-01-13", rows=72, freq="h", tz=None):
    """`values` with a timestamp column."""
    frame = values(rows)
    frame.insert(0, "timestamp", pd.date_range(start, periods=rows, freq=freq, tz=tz))
    return frame


def hourly(case):
    """A case's forecasts and prices, in the layout of `values`."""
    return np.concatenate([case.profiles.forecast, case.profiles.prices], axis=-1).reshape(-1, len(COLUMNS))


def read_hub(origin, kinds, columns=(), table=()):
    """The columns, dates and notes of a hub in euros, whose series are of these kinds."""
    series = {name: Series(name, kind, UNITS[kind], name) for name, kind in kinds.items()}
    site = Site(column_settings(dict(columns), series=series), money=Money("EUR", None), series=series)
    notes = Notes()
    return *read_columns(origin, TableSettings().updated(dict(table)), site, notes), notes


class Reader:
    """Writes text, bytes or a frame to a file and loads it."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="site.csv"):
        path = self.folder / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def load(self, content, **settings):
        is_file = not isinstance(content, str | bytes | pd.DataFrame)
        case, self.notes = read_case(content if is_file else self.write(content), settings)
        return case

    def expect(self, content, wanted=None, **settings):
        """Assert that the table reads as `wanted`, by default three days of `values`."""
        case = self.load(content, **settings)
        np.testing.assert_allclose(
            hourly(case), values() if wanted is None else wanted, rtol=1e-9, atol=1e-12
        )
        return case

    def refuses(self, content, *phrases, **settings):
        """Assert that the message names the file and has each phrase."""
        with pytest.raises(InputError) as error:
            self.load(content, **settings)
        for phrase in ("site.", *phrases):
            assert phrase in str(error.value)

    def warned(self, *phrases):
        """Assert that one warning of the last table has each phrase."""
        found = self.notes.warnings
        assert any(all(phrase in warning for phrase in phrases) for warning in found), found
