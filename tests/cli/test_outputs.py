"""No output replaces an input, and one that cannot be written is refused in plain words."""

import os

import pytest

from ies_gym.data import InputError
from ies_gym.data.files import check_outputs, write_text


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_text("data/mine.csv", "measured")
    os.symlink("data/mine.csv", "link.csv")
    os.symlink("data", "folder")
    os.symlink("loop", "loop")
    os.link("data/mine.csv", "hard.csv")
    return tmp_path / "data" / "mine.csv"


@pytest.mark.parametrize(
    "spelling", ["data/mine.csv", "link.csv", "hard.csv", "folder/mine.csv", "absent/../data/./mine.csv"]
)
def test_an_input_is_known_however_it_is_spelt(mine, spelling):
    with pytest.raises(InputError, match="which is an input"):
        check_outputs(None, "new.csv", spelling, inputs=[mine])


def test_two_outputs_may_share_a_device_but_no_file(mine):
    check_outputs("new.csv", "data/new.csv", os.devnull, os.devnull, inputs=[mine])
    with pytest.raises(InputError, match="another output"):
        check_outputs("data/new.csv", "folder/new.csv")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x" * 300, "too long"),
        ("absent/" + "é" * 150, "too long"),
        ("a/" * 3000 + "b", "too long"),
        ("a\0b", "null character"),
        ("loop", "symbolic links"),
        ("data", "is a folder"),
        ("hard.csv/new.csv", "not a folder"),
    ],
    ids=range(7),
)
def test_an_impossible_name_is_refused_first(mine, name, cause):
    with pytest.raises(InputError, match=cause):
        check_outputs(name)


def test_a_full_disk_keeps_the_old_file(mine, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(mine), "write_text", full)
    with pytest.raises(InputError, match=r"mine\.csv: cannot write: No space left"):
        write_text(mine, "new")
    assert (mine.read_text(), os.listdir("data")) == ("measured", ["mine.csv"])
