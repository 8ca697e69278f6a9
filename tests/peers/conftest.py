import logging
from importlib.util import find_spec

# EMHASS's environment reads this file too.
if find_spec("homeassistant"):
    from tests.peers.home import home_url, surroundings  # noqa: F401

    logging.getLogger("sqlalchemy.engine").setLevel(logging.WARNING)
