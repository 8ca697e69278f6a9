"""What the service's loop watches, so that each of its tasks runs only when it has a reason."""

from dataclasses import dataclass, field


@dataclass
class Watch:
    last: object = None

    def changed(self, current: object) -> bool:
        """Whether `current` differs from the value at the last call."""
        before, self.last = self.last, current
        return before != current


@dataclass
class Triggers:
    """Each is named for the task that it starts."""

    prune: Watch
    housekeeping: Watch = field(default_factory=Watch)
    serve_page: Watch = field(default_factory=Watch)
    flush: Watch = field(default_factory=Watch)
    load_bundle: Watch = field(default_factory=Watch)
    issue_forecast: Watch = field(default_factory=Watch)
    issue_nowcast: Watch = field(default_factory=Watch)
    issue_status: Watch = field(default_factory=Watch)
    tell_systemd: Watch = field(default_factory=Watch)
    mark_site_file: Watch = field(default_factory=Watch)
