"""`ies-gym control`, and the file of its memory."""

import io
import json
import subprocess
import sys
from unittest import mock

import pytest

from ies_gym.control import Controller
from ies_gym.data import InputError
from tests.commands import run
from tests.control.plants import HOUR, START, frame, site, weather

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def line(at, **more):
    time = START + at * HOUR
    return json.dumps({"time": time.isoformat(), "now": weather(time), **more}).encode() + b"\n"


def answers(lines, *arguments):
    with mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"".join(lines)))):
        result = run("control", *arguments)
    assert result.status == 0, result.err
    return [json.loads(one) for one in result.out.splitlines()]


def test_each_line_gets_one_answer(tmp_path):
    bad = [b"\n", b"{\n", b"\xff\xfe{\n", b"[1]\n", b"{}\n", line(1, sate={}), line(1, state={"engine": 1e9})]
    first, *errors, last = answers([line(0), *bad, line(1)], "--case", site(tmp_path), "--policy", "greedy")
    causes = ["not JSON"] * 3 + ["JSON object", "time is missing", "did you mean 'state'", "state: engine"]
    assert [cause in one["error"] for cause, one in zip(causes, errors, strict=True)] == [True] * 7
    controller = Controller(tmp_path / "site.toml", "greedy")
    assert [first, last] == [controller.step(**json.loads(line(at)))._asdict() for at in range(2)]


def test_a_run_goes_on_from_its_memory(tmp_path):
    path = site(
        tmp_path, 'forecast = "regression"\npublished_hour = 12', "demand_charge = 9\nbilling_days = 2"
    )
    lines = [line(at) for at in range(60)]
    lines[29] = line(29, forecast=(1.2 * frame(START + 29 * HOUR, 12)[["load"]]).to_dict("list"))
    plain = "--case", path, "--policy", "mpc"
    kept = *plain, "--memory", tmp_path / "memory.json"
    whole, first = answers(lines, *plain), answers(lines[:30], *kept)
    again, *rest = answers(lines[29:], *kept)
    assert again == first[-1]
    for one, other in zip(first + rest, whole, strict=True):
        assert one["notes"] == other["notes"]
        assert one["dispatch"] == pytest.approx(other["dispatch"], abs=1e-3)


def test_the_memory_survives_a_kill(tmp_path):
    arguments = ["--case", str(site(tmp_path)), "--policy", "rule", "--memory", str(tmp_path / "memory.json")]
    command = [sys.executable, "-m", "ies_gym.cli", "control", *arguments]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(b"".join([line(0, state={"battery_energy": 777}), *map(line, range(1, 200))]))
        process.stdin.flush()
        for _ in range(20):
            assert "dispatch" in json.loads(process.stdout.readline())
        process.kill()
    [answer] = answers([line(300)], *arguments)
    assert answer["dispatch"]["battery_energy"] == 777


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "is damaged"),
        (lambda text: "[]", "is not a controller's memory"),
        (lambda text: text.replace('"version":1', '"version":2'), "format version 2"),
        (lambda text: text.replace('"step_minutes":60', '"step_minutes":30'), "steps of 30 minutes"),
        (lambda text: text.replace('"sun"', '"wind"'), "the columns load, wind"),
        (lambda text: text.replace('"actual":[', '"actual":[1,'), "its rows do not fit"),
        (lambda text: text.replace('"origin":"2025', '"origin":"2026'), "its times do not fit"),
    ],
)
def test_a_file_that_is_not_its_memory_is_refused_and_kept(tmp_path, change, message):
    path, memory = site(tmp_path), tmp_path / "memory.json"
    Controller(path, "rule", memory=memory).step(START, now=weather(START))
    memory.write_text(text := change(memory.read_text()))
    result = run("control", "--case", path, "--memory", memory)
    assert (result.status, result.out, memory.read_text()) == (2, "", text)
    assert f"{memory}: " in result.err
    assert message in result.err


def test_the_memory_replaces_no_input_and_its_loss_costs_no_decision(tmp_path):
    path = site(tmp_path)
    with pytest.raises(InputError, match="which is an input"):
        Controller(path, "rule", memory=tmp_path / "site.csv")
    controller = Controller(path, "rule", memory=tmp_path / "memory.json")
    (tmp_path / "memory.json").mkdir()
    assert "the memory was not saved" in controller.step(START, now=weather(START)).notes[-1]
