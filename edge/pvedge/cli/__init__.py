"""The `pvedge` command. Each command imports what it needs, which keeps `run` small."""

from collections.abc import Callable

import typer

from pvedge.cli import _backups, _weather, data, device, forecasts, setup
from pvedge.cli.shell import new_app, run_app

app: typer.Typer = new_app("Solar forecasts at the site, from this minute to seven days ahead.")
COMMANDS: dict[str, Callable[..., None]] = {
    "init": setup.init,
    "doctor": setup.doctor,
    "import": data.import_files,
    "backfill": _weather.backfill,
    "export": data.export,
    "repair": data.repair,
    "reset-camera": data.reset_camera,
    "read": device.read,
    "forecast": forecasts.forecast,
    "nowcast": forecasts.nowcast,
    "run": device.run,
    "watch": device.watch,
    "trust": device.trust,
    "install": device.install,
    "rollback": device.rollback,
    "identity": _backups.identity,
    "backup": _backups.backup,
    "restore": _backups.restore,
}
for name, command in COMMANDS.items():
    app.command(name)(command)


def main() -> None:
    run_app(app)
