"""The size of the forecast errors that `loads="sampled"` draws for a hub."""

from collections.abc import Mapping
from numbers import Real

from ..errors import InputError, errors_in, unknown
from .hub import Hub

USUAL_SHARE = 0.1
"""Of a load. Other series come true unless the case says otherwise."""


def sampled_shares(hub: Hub, stated: Mapping[str, float]) -> dict[str, float]:
    """By column, the share by which each step may miss its forecast.

    `stated` may also name a column by the carrier whose load it is, or by the part that it makes available.
    """
    series = hub.series
    parts = {name: part.available for name, part in (hub.sources | hub.converters).items()}
    columns = {key: value for key, value in (parts | hub.loads).items() if isinstance(value, str)}
    columns |= {name: name for name in series}
    shares = {name: USUAL_SHARE * (one.kind == "load") for name, one in series.items()}
    with errors_in("forecast_error"):
        if not isinstance(stated, Mapping):
            raise InputError(f"should give a share for each column, not {stated!r}")
        for key, share in stated.items():
            if key not in columns:
                raise InputError(unknown("column", key, columns))
            if isinstance(share, bool) or not isinstance(share, Real) or not 0 <= float(share) <= 1:
                raise InputError(f"{key}: should be a share from 0 to 1, not {share!r}")
            shares[columns[key]] = float(share)
    return {
        name: share
        for name, share in shares.items()
        if share or series[name].kind in ("load", "availability")
    }
