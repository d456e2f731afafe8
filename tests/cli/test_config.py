"""One file of options for every command and the scheduled job."""

import json
import runpy
from dataclasses import fields
from pathlib import Path

import pytest
from click.testing import CliRunner

import dupin_ray as dr
from dupin_ray.base.options import Output, Reading, Resources, Search
from dupin_ray.cli import main

JOB = runpy.run_path(str(Path(__file__).parents[2] / "jobs" / "scheduled_detect.py"))["main"]
CONFIG = """
edges = "in.csv"
source = 1
target = ["device", "card"]
time = "day"
metric = "fd"
top = 2
json = true
window = "1d"
at = 2026-03-02
keep = 5
"""


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2026-03-01,{user},d{device},c1" for user in "abc" for device in (1, 2)]
    Path("in.csv").write_text("\n".join(["day,user,device,card", *rows]))

    def invoke(config, *words, command=main):
        Path("job.toml").write_text(config)
        return CliRunner().invoke(command, [*words, "--config", "job.toml"])

    return invoke


def test_a_file_gives_the_options_and_a_flag_wins(invoke):
    summary = json.loads(invoke(CONFIG, "detect", "--metric", "dg").stdout)
    expected = dr.detect("in.csv", source=1, target=["device", "card"], time="day", top=2).summary()
    assert [summary[part] for part in ("settings", "input", "rings")] == [
        expected[part] for part in ("settings", "input", "rings")
    ]


def test_the_job_and_the_commands_on_its_cases_share_a_file(invoke):
    config = f'{CONFIG}output = "rings"\nuntil = 2026-03-09\n'
    (ring,) = json.loads(invoke(config, command=JOB).stdout)["rings"]
    assert Path("rings/2026-03-02T000000Z/summary.json").exists()
    assert json.loads(invoke(config, "close", ring["case"], "--as", "fraud").stdout)["until"] is None
    assert [case["status"] for case in json.loads(invoke(config, "cases").stdout)] == ["fraud"]
    assert json.loads(invoke(f'{config}note = "oops"', "reopen", "rings", ring["case"]).stdout)["note"] == "oops"
    assert "Give the OUTPUT" in invoke(CONFIG, "reopen", ring["case"]).stderr


def test_a_list_names_the_lenses(invoke):
    config = 'metric = "surprise"\ntime = "day"\nhistory = 0\nlenses = ["links", "timing"]\njson = true'
    found = invoke(config, "detect", "in.csv", "--source", "user", "--target", "device")
    assert json.loads(found.stdout)["settings"]["lenses"] == ["links", "timing"]


def test_help_does_not_show_a_webhook_from_the_file(invoke):
    Path("job.toml").write_text('notify = "http://127.0.0.1/T0KEN"')
    shown = CliRunner().invoke(main, ["watch", "--config", "job.toml", "--help"]).stdout
    assert "--notify" in shown and "T0KEN" not in shown


def test_every_command_takes_a_file_and_every_keyword_is_a_key(invoke):
    assert all("--config" in CliRunner().invoke(main, [name, "--help"]).stdout for name in main.commands)
    keywords = {option.name for group in (Reading, Search, Resources, Output) for option in fields(group)}
    for keyword in keywords - {"is_benign"}:  # A function cannot be written in a file.
        assert "no command takes" not in invoke(f"{keyword} = {{}}", "reopen").stderr


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ('histroy = "21d"', "job.toml has the key 'histroy', which no command takes. Did you mean 'history'?"),
        ('row-id = "id"', "Did you mean 'row_id'?"),
        ('metric = "fast"', "job.toml: the value of metric cannot be used"),
        ("workers = 2.5", "the value of workers cannot be used"),
        ('bipartite = "no"', "true or false"),
        ('time = ["a", "b"]', "not a list"),
        ("window = 7d", "job.toml is not TOML"),
        ('storage_options = "anon"', "must be a table"),
    ],
)
def test_a_bad_file_is_refused(invoke, config, message):
    refusal = invoke(config, "detect", "in.csv")
    assert (refusal.exit_code, message in refusal.stderr) == (2, True), refusal.stderr


def test_a_file_gives_storage_options(invoke, s3):
    bucket = s3.bucket()
    s3.fs.put("in.csv", f"{bucket}/in.csv")
    table = "\n".join(f'{name} = "{value}"' for name, value in s3.options.items())
    found = invoke(f"{CONFIG}[storage_options]\n{table}", "inspect", f"{bucket}/in.csv")
    assert found.exit_code == 0, found.stderr
