"""Push to the canaries first, and to the rest only if those stay well."""

from pvedge.errors import InputError
from pvedge.site import Site
from pvedge.updates.bundle import parse_bundle
from pvedge_trainer.link.brokers import RETAINED_WAIT_S, linked
from pvedge_trainer.link.push import Answer, push
from pvedge_trainer.records import Records

_MODEL_PROBLEMS = ("models", "member-", "nowcaster", "bundle", "rolled-back", "forecast")
# The broker holds every bundle that is on its way, so they go in waves.
WAVE = 200


def _trouble(site: Site, content: bytes) -> str | None:
    record = Records(site).read()
    sequence = parse_bundle(content, prefix="/").manifest.sequence
    if not record.status or record.status["bundle"]["sequence"] != sequence:
        return "does not report the new bundle as active"
    codes = [str(problem["code"]) for problem in record.status.get("problems", [])]
    return next((f"reports '{code}'" for code in codes if code.startswith(_MODEL_PROBLEMS)), None)


def roll_out(
    sites: list[Site], canaries: list[str], address: str | None, wait_s: float, soak_s: float
) -> dict[str, Answer]:
    """Send each site its newest bundle. With no canary named, the first site is the one."""
    if unknown := set(canaries) - {site.id for site in sites}:
        raise InputError(f"the fleet has no site '{min(unknown)}'")
    bundles = [(site, content) for site in sites if (content := Records(site).newest())]
    answers = {site.id: Answer("failed", "no bundle has been trained for it") for site in sites}
    canaries = canaries or [site.id for site, _ in bundles[:1]]
    first = [(site, content) for site, content in bundles if site.id in canaries]
    rest = [(site, content) for site, content in bundles if site.id not in canaries]

    answers |= push(first, address, wait_s)
    troubles = {
        name: str(answers[name]) for name in canaries if answers[name].outcome != "accepted"
    }
    if not troubles:
        with linked([site for site, _ in first], address) as links:
            links.follow("status")
            watch_s = max(soak_s, 2 * RETAINED_WAIT_S)
            list(links.messages(watch_s, limit_s=watch_s))
        troubles = {site.id: why for site, content in first if (why := _trouble(site, content))}
    if troubles:
        reason = "; ".join(f"canary {name} {why}" for name, why in troubles.items())
        return answers | {site.id: Answer("held", reason) for site, _ in rest}
    for start in range(0, len(rest), WAVE):
        answers |= push(rest[start : start + WAVE], address, wait_s)
    return answers
