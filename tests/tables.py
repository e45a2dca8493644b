"""Small generated profile tables, and checks of what the reader makes of them."""

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import COLUMNS, InputError
from ies_gym.data.load import read_case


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
