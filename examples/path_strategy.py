"""A path strategy: a waypoint that is not far out of the way.

`waypoint` draws its mix from the whole sky, which about doubles a path's length, and so its loss.
This one draws among the mixes that cost only a few links. It hides less: a path's mixes now say
something about where its ends are.

    orbitmix lab mixing --quick --set paths.strategy=examples/path_strategy.py:modest_detour
    orbitmix init net --set paths.strategy=examples/path_strategy.py:modest_detour
"""

EXTRA_LINKS = 6


def modest_detour(request):
    """The satellites to lead one packet through. orbitmix joins them by shortest routes."""
    links = {}
    for mix in request.rng.sample(request.mixes, min(len(request.mixes), 32)):
        legs = request.hops(mix, request.source), request.hops(mix, request.destination)
        if None not in legs:
            links[mix] = sum(legs)
    if not links:
        return []
    most = min(links.values()) + EXTRA_LINKS
    near = [mix for mix in links if links[mix] <= most]
    # Keeping off the last paths to this far end lets the chunks of a message travel apart.
    fresh = [mix for mix in near if mix not in request.avoid]
    return [request.rng.choice(fresh or near)]
