"""The example `catchment`: a map, a raster, a water table, a river and a cave, with a well."""

import json
from pathlib import Path

import pytest
from support import python

BARE = "output={plots = false, paraview = false}"
WELL = 'wells.pump={at = [513500, 5125000], radius = 0.1, production_rate = "15 L/s"}'


def days(count):
    return f'time.report={{every = "1 day", last = "{count} day"}}'


def headline(summary):
    volumes = summary["cumulative"]
    spring = volumes["pipes"]["cave"]["at"]["end"]["outflow"]
    heads = summary["probes"]["borehole"]["head"], summary["wells"]["pump"]["head"]
    return [spring, volumes["outflow"]["river"]["fracture"], *(head - 400 for head in heads)]


def test_it_is_short_and_balances(cli):
    cli("init", "--example", "catchment")
    assert len(Path("catchment.toml").read_text().splitlines()) < 60
    summary = cli.run("catchment.toml", "--set", BARE, days(2))
    volumes = summary["cumulative"]
    supplied = volumes["recharge"] + volumes["storage_release"]
    assert volumes["total_outflow"] == pytest.approx(supplied, rel=1e-9)
    assert (
        summary["pipes"]["cave"]["at"]["end"]["outflow"] > summary["outflow"]["river"]["fracture"]
    )


def test_a_run_on_three_ranks_goes_on_from_one_on_a_single_rank(cli):
    cli("init", "--example", "catchment")
    settings = "--set", BARE, WELL, "time.step=21600"
    whole = cli.run("catchment.toml", *settings, days(2))
    cli("run", "catchment.toml", "--output", "part", *settings, days(1))
    python(
        3,
        "-m",
        "dualporosity",
        "run",
        "catchment.toml",
        "--output",
        "part",
        "--restart",
        *settings,
        days(2),
    )
    resumed = json.loads(Path("part/summary.json").read_text())
    assert headline(resumed) == pytest.approx(headline(whole), rel=1e-7)
