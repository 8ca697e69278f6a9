"""The service in a process of its own, on a clock that cannot outrun the inverter's thread.

However busy the machine, every replayed minute is then sampled, so a missing one is a fault.
"""

import subprocess
import sys
import threading
from contextlib import contextmanager

from pvedge.cli.device import stop_on_signals
from pvedge.service.clock import ReplayClock
from pvedge.service.jobs import Jobs
from pvedge.service.main import Service
from pvedge.site import load_site
from pvedge.site.loading import read_site_text


class PacedClock(ReplayClock):
    def __init__(self, start):
        super().__init__(start, speed=60)
        self._moment = start

    def now(self):
        if threading.current_thread().name == "inverter":
            self._moment += 2
        return self._moment


@contextmanager
def paced(site, start):
    command = [sys.executable, "-P", __file__, str(site.folder), str(start)]
    with subprocess.Popen(command) as process:
        try:
            yield process
        finally:
            process.terminate()


if __name__ == "__main__":
    site = load_site(sys.argv[1])
    jobs = Jobs(site.folder, read_site_text(site.folder))
    Service(site, jobs, PacedClock(int(sys.argv[2]))).run(stop_on_signals())
