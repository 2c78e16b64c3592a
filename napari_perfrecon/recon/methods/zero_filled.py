"""Zero filling: x = Aᴴ y, with density compensation for radial spokes."""

from ..method import Method

METHOD = Method("zero-filled", "Zero-filled", lambda problem, _: iter([problem.zero_filled()]))
