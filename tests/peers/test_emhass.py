"""Runs beside EMHASS: make test-peers."""

import asyncio
import json
import logging
from pathlib import Path

import pandas as pd
import pytest
from emhass import utils

CASES = json.loads((Path(__file__).parents[2] / "build/peer-messages.json").read_text())
LOG = logging.getLogger("emhass")


async def parse(payload):
    """EMHASS's own way from a request's body to the list that it optimises with."""
    package = Path(utils.__file__).parent
    paths = {"root_path": package, "associations_path": package / "data/associations.csv"}
    config = await utils.build_config(paths, LOG, package / "data/config_defaults.json")
    params = await utils.build_params(paths, {"time_zone": "Europe/Berlin"}, config, LOG)
    parts = utils.get_yaml_parse(params, LOG)
    body = json.dumps(payload | {"delta_forecast_daily": 3})
    params, *_ = await utils.treat_runtimeparams(body, params, *parts, "dayahead-optim", LOG, paths)
    return json.loads(params)["passed_data"]["pv_power_forecast"]


@pytest.mark.parametrize("case", CASES)
def test_emhass_gets_the_same_energy_and_peak_time(case, monkeypatch):
    forecast, grids = CASES[case]["pvedge/barn/forecast"], []
    dates = utils.get_forecast_dates

    def at_issue_time(*arguments, **options):
        grids.append(dates(*arguments, **options | {"now": pd.Timestamp(forecast["issued"])}))
        return grids[-1]

    monkeypatch.setattr(utils, "get_forecast_dates", at_issue_time)
    values = asyncio.run(parse(CASES[case]["pvedge/barn/emhass"]))
    powers, day = pd.Series(values, pd.to_datetime(grids[-1], utc=True)), forecast["days"][1]
    tomorrow = powers[(powers.index >= day["start"]) & (powers.index < day["end"])]
    assert tomorrow.sum() / 2 == pytest.approx(day["energy_wh"])
    assert abs(tomorrow.idxmax() - pd.Timestamp(day["peak_time"])) <= pd.Timedelta(minutes=30)
