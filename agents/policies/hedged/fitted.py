"""Where a case's hedge comes from: the package, the user's cache, or a new fit."""

import logging
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel, TypeAdapter, ValidationError

from ies_gym import __version__
from ies_gym.data import Case, InputError
from ies_gym.data.files import write_text
from ies_gym.oracle.search import cache

from ..card import site_digest
from .fitting import fit_hedge
from .hedge import Hedge

SHIPPED_FILE = Path(__file__).with_name("shipped.json")


class Shipped(BaseModel, frozen=True):
    """A built-in case's hedge, with the `site_digest` of that case."""

    site: str
    hedge: Hedge


SHIPPED_FORMAT = TypeAdapter(dict[str, Shipped])


def shipped_hedge(case: Case) -> Hedge | None:
    """That of a built-in case, whatever the sizes that planning chooses."""
    site, shipped = site_digest(case), SHIPPED_FORMAT.validate_json(SHIPPED_FILE.read_bytes())
    return next((one.hedge for one in shipped.values() if one.site == site), None)


@lru_cache(maxsize=8)
def hedge_for(case: Case) -> Hedge:
    """The shipped hedge, or else one that is fitted once and then kept beside the oracle's optima."""
    if hedge := shipped_hedge(case):
        return hedge
    folder = cache.folder()
    path = folder and folder / f"hedge-{case.digest()}-{__version__}.json"
    with suppress(OSError, ValidationError):
        if path:
            return Hedge.model_validate_json(path.read_bytes())
    logging.getLogger(__name__).warning("ies-gym: fitting hedged to %r, which can take minutes", case.name)
    hedge = fit_hedge(case)
    with suppress(InputError, OSError):  # the cache only saves time
        if path:
            write_text(path, hedge.model_dump_json())
    return hedge
