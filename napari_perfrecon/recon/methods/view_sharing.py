"""View sharing: a missing sample is linear in time between the nearest frames that have it."""

from ..method import Method

METHOD = Method("view-sharing", "View sharing", lambda problem, _: iter([problem.start]))
