"""A site: a folder that holds site.toml, and the state that is kept beside it."""

from pvedge.site.loading import load_site
from pvedge.site.settings import Site

__all__ = ["Site", "load_site"]
