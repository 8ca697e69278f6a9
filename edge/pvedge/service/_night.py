"""The night's steps, each in a process of its own, so that one gives its memory back to the next.

Learning needs SciPy, the forest scikit-learn, and the forecast the model runtimes.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from pvedge.arrays import pack, unpack
from pvedge.errors import StoreError
from pvedge.forecast.cycle import Forecaster
from pvedge.runtimes import load_for_each_call
from pvedge.site import Site
from pvedge.store import Store


class Night(NamedTuple):
    killed: bool = False
    problems: dict[str, str] = {}


def pass_the_night(site: Site, now: int) -> Night:
    """Learn and store what is due. What fails here, the forecast tries again and reports."""
    try:
        with Store(site.folder, read_only=True) as store:
            if Forecaster(site, store, load=load_for_each_call)._is_up_to_date(now):
                return Night()
    except StoreError:
        return Night()
    learning = _apart(site, lambda forecaster: forecaster._learn_without_forest(now))
    if learning.killed:
        return learning
    forest = _apart(site, lambda forecaster: forecaster._refit_stored_forest(now))
    if forest.killed:
        forest = Night(
            problems={"forest": "The forest's refit was killed, so the last one serves."}
        )
    return Night(problems=learning.problems | forest.problems)


def _apart(site: Site, step: Callable[[Forecaster], None]) -> Night:
    """No connection to the store may be open: SQLite's cannot cross a fork."""
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        try:
            # The service reads this process's parent's answer until every copy of it is closed.
            os.dup2(2, 1)
            with suppress(Exception), Store(site.folder, read_only=True) as store:
                forecaster = Forecaster(site, store, load=load_for_each_call)
                step(forecaster)
                os.write(writing, pack(forecaster._problems))
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        answer = pipe.read()
    return Night(os.waitpid(child, 0)[1] != 0, unpack(answer) if answer else {})
