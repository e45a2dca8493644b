"""Other people's data files, which are downloaded on first use and checked by their SHA-256."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError


def cache_folder() -> Path:
    """Where downloads are kept: `IES_GYM_DATA`, or the user's cache folder."""
    if folder := os.environ.get("IES_GYM_DATA"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("ies-gym"))


def fetch(case: str, source: str, files: Mapping[str, str], keep_folders: bool = False) -> list[Path]:
    """The local copies of a case's files. Those that are missing or damaged are downloaded.

    Args:
        files: each file's path below the address `source`, and its SHA-256.
        keep_folders: keep each file under that whole path, for files whose names alone are alike.
    """
    folder = cache_folder()
    paths = [folder / (remote if keep_folders else remote.rpartition("/")[2]) for remote in files]
    for path, (remote, checksum) in zip(paths, files.items(), strict=True):
        try:
            # Checked here first, so that a folder that is filled already may be read-only.
            if not (path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == checksum):
                import pooch

                downloader = pooch.HTTPDownloader(timeout=30)
                pooch.retrieve(
                    source + remote, f"sha256:{checksum}", path.name, path.parent, downloader=downloader
                )
        except (OSError, ValueError) as error:
            addresses = "".join(f"\n  {source}{name}" for name in files)
            layout = f", each under its path from {remote.partition('/')[0]}/ on" * keep_folders
            raise InputError(
                f"the {case} case needs {path}: {_cause(error, path)}. Put these files, unchanged, in "
                f"{folder}, or in a folder that IES_GYM_DATA names{layout}:{addresses}\n"
                "The synthetic and district cases need no download."
            ) from error
    return paths


def _cause(error: OSError | ValueError, path: Path) -> str:
    if os.path.isfile(path):
        return "the copy there has the wrong checksum, and no other could be downloaded"
    if isinstance(error, OSError):
        return error.strerror or f"the download failed with {type(error).__name__}"
    return "the download has the wrong checksum"
