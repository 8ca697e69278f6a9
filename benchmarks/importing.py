"""Ten years of one-minute rows, plain, as a German spreadsheet saves them, and as a counter."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd

from benchmarks.common import OUT, record
from tests.support.synthetic import write_site

# The command reports its own peak: a parent's figure includes the memory at the fork.
COMMAND = """
import atexit, os
from benchmarks.common import peak_bytes
from pvedge.cli import main
atexit.register(lambda: print(peak_bytes(os.getpid())))
main()
"""
time = pd.date_range("2016-01-01", "2026-01-01", freq="min", tz="UTC", inclusive="left")
watts = np.maximum(np.cos((time.hour + time.minute / 60 - 11.25) / 12 * np.pi), 0) * 8000
local = time.tz_convert("Europe/Berlin").tz_localize(None)
FORMS = {
    "plain": ("time,power_w", "{:.19}Z,{:.1f}\n", time.tz_localize(None), watts, {}),
    "local": ("Zeit;Leistung (W)", "{:.19};{:.1f}\n", local, watts, {46: 44}),
    "counter": ("Time,Total (kWh)", "{:.19},{:.4f}\n", local, np.cumsum(watts) / 60_000, {}),
}

for name, (header, line, stamps, values, swaps) in FORMS.items():
    shutil.rmtree(folder := OUT / "importing", ignore_errors=True)
    write_site(folder)
    with open(folder / "power.csv", "w") as file:
        print(header, file=file)
        rows = zip(np.datetime_as_string(stamps.to_numpy()).tolist(), values.tolist())
        file.writelines(line.format(*row).translate(swaps) for row in rows)
    command = [sys.executable, "-c", COMMAND]
    before = sum(os.times()[2:4])
    said = subprocess.run(
        [*command, "import", folder, folder / "power.csv"],
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    ).stdout
    # A counter's last reading starts no row.
    rows_wanted = len(time) - (name == "counter")
    assert int(re.search(r"([\d,]+) new", said)[1].replace(",", "")) == rows_wanted
    record(
        f"import-{name}",
        {
            "cpu_s": round(sum(os.times()[2:4]) - before),
            "peak_mb": round(int(said.split()[-1]) / 1e6),
        },
    )
