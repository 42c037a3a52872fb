"""The edges of the elements from step to step: where the paths are, where they may go, and what to resolve."""

import math

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from .edge_motion import flow_of, following, share_with_room, travelling
from .equation import OUTWARD, Equation, Limit, Outcome
from .meshing import Layer, adapted, graded, reaching, split, trimmed
from .nodal_density import Density
from .roughness import Kinks
from .trial import Frame, is_thin
from .verdict import Tolerances, Verdict, overflowing_sides

# An element before a barrier or a wall spans so many of the lengths over which the drift toward it matches the noise.
_LAYER_WIDTHS = 8.0
_JUMP_WIDTHS, _KINK_WIDTHS = 3.0, 1.0  # After a jump or a kink, in lengths of diffusion during the step.
# The paths' spread is taken as this share of the range in which there are any.
_SPREAD_SHARE = 0.05
# The elements travel with the paths if the drift carries those over this many spreads while the noise doubles one.
_LEAST_PECLET = 8.0
# A margin is at most this multiple of the paths' range. After it has proved too short, it is at least the second.
_WIDEST_MARGIN, _NARROWEST_MARGIN = 2.0, 1e-3
_STEPS_WITHOUT_MERGING = 3
_WORTHWHILE_MERGES = 3  # While nothing changes, new elements cost more than fewer of them save.
_NEARER = 2.0**-16  # The least share of their distance from a natural end that paths are expected to keep in a step.
_END_BLUR = 256 * EPSILON
_HAIR = 1e-12  # Of the paths' range: so far inside a limit, the coefficients are read.


class Layout:
    """The `edges` are those for the next attempt, and `live` is the range in which there are paths."""

    def __init__(self, equation: Equation, start: float) -> None:
        self._equation = equation
        self.edges, self.live = np.empty(0), [float(start), float(start)]
        self.kinks = Kinks(equation)
        self.jump_places: list[float] = []
        self._layers: list[Layer] = []
        self._still_approaches: dict[float, tuple[Floats, Floats, float]] = {}
        self._margin_factor, self._steps_without_merging = 1.0, 0

    @property
    def extent(self) -> float:
        return self.live[1] - self.live[0]

    @property
    def end_layers(self) -> list[Layer]:
        """Toward an end where the noise vanishes, the elements shrink in proportion."""
        ends = [stop.end for stop in self._equation.stops if stop.end is not None]
        return [Layer(place=end.place, width=0.0) for end in ends if math.isfinite(end.place)]

    def adopt(self, frame: Frame, density: Density, verdict: Verdict) -> None:
        """Prepare for the step after one that has been accepted."""
        self.kinks.move_on(frame)
        first, last = verdict.live_rows
        self.live = [float(density.edges[first]), float(density.edges[last + 1])]
        self.jump_places, self._margin_factor = [], 1.0
        self._steps_without_merging -= 1
        least_merges = _WORTHWHILE_MERGES if self._equation.is_autonomous else 1
        if self._steps_without_merging > 0:
            least_merges = len(density.edges)
        self.edges = adapted(density, verdict, self.kinks.places, self._layers, least_merges=least_merges)

    def beyond_rounding(self, verdict: Verdict, edges: Floats, tolerances: Tolerances) -> Verdict:
        """Near an end that is not at 0, rounding blurs the distance to it and so the density. Splitting is no cure."""
        for place in (layer.place for layer in self.end_layers if layer.place):
            distances = np.abs(edges - place)
            blurs = _END_BLUR * abs(place) / np.minimum(distances[1:], distances[:-1])
            verdict = verdict._replace(space=verdict.space / np.maximum(blurs / tolerances.space_terms, 1.0))
        return verdict

    def refined(self, frame: Frame, verdict: Verdict, tolerances: Tolerances) -> Floats:
        """The edges of a step, with more of them where the density or a coefficient asks for it."""
        is_rough, found = self.kinks.examine(frame, verdict, tolerances, self.extent)
        finer = split(frame.edges, np.maximum(verdict.space, 2.0 * is_rough))
        return finer if found is None or not len(found) else np.union1d(finer, found)

    def suffices(self, frame: Frame, verdict: Verdict, tolerances: Tolerances) -> bool:
        """Whether the elements of a step were fine enough, and reached far enough. If not, this mends them."""
        self.edges = self.refined(frame, verdict, tolerances)
        if self.kinks.is_emerging:
            self.edges = frame.edges
            return False
        if self.edges is not frame.edges and self._steps_without_merging <= 0:
            self._steps_without_merging = _STEPS_WITHOUT_MERGING
        overflowing = overflowing_sides(frame, verdict)
        for side in overflowing:
            self.live[side] = float(frame.edges[-side])
            self._margin_factor *= 2
        return self.edges is frame.edges and not overflowing

    def planned(self, frame: Frame, limits: list[Limit], likeliest: float, exponent: float) -> tuple[Frame, float]:
        """The frame with its elements and their motion, and the share of its length for which those serve.

        The tails of the density are followed for `exponent` e-folds.
        """
        places = [self.live[0] + _HAIR * self.extent, self.live[1] - _HAIR * self.extent, likeliest]
        drift, diffusivity = (
            [0.0 if math.isnan(value) else value for value in own.tolist()]
            for own in self._equation.at(frame.middle, np.array(places))
        )
        spread = _SPREAD_SHARE * self.extent
        is_carried = abs(drift[2]) * spread > _LEAST_PECLET * diffusivity[2]
        travels = is_carried and self._is_clear_around(limits)
        speeds = [OUTWARD[side] * (drift[side] - travels * drift[2]) for side in range(2)]
        margins = [
            self._margin(abs(places[side] - likeliest), speeds[side], diffusivity[side], frame.length, exponent)
            for side in range(2)
        ]
        edges = trimmed(frame.edges, self.live[0] - 1.5 * margins[0], self.live[1] + 1.5 * margins[1])
        for side in range(2):
            edges = self._widened(edges, side, limits[side], margins[side])
        lower, upper = (limit if edges[-side] == limit.places[0] else None for side, limit in enumerate(limits))
        frame = frame._replace(limits=(lower, upper))
        jump_width = _JUMP_WIDTHS * math.sqrt(max(diffusivity) * frame.length)
        self._layers = self.end_layers + [Layer(place=place, width=jump_width) for place in self.jump_places]
        for side, limit in enumerate(frame.limits):
            if limit is not None:
                self._layers += self._layers_before(side, limit, frame)
                if frame.is_rooted and limit.end is None:
                    width = _KINK_WIDTHS * math.sqrt(diffusivity[side] * frame.length)
                    self._layers.append(Layer(place=float(limit.places[0]), width=width))
                edges = self.kinks.let_pass(limit, edges, self.extent)
        frame = frame._replace(edges=graded(edges, self._layers))
        if not (travels and lower is None and upper is None):
            paths = self.kinks.paths(frame, self.extent)
            frame = following(frame, self.kinks.places, paths, drift[2] * frame.length * is_carried)
        elif (travel := flow_of(self._equation, frame, likeliest, spread)) is not None:
            frame = travelling(frame, travel)
        else:
            return frame, 0.5
        return frame, share_with_room(frame, limits)

    def _is_clear_around(self, limits: list[Limit]) -> bool:
        """Whether no limit and no kink is within the paths' own range of them."""
        marks = np.append(self.kinks.places, [limit.places[0] for limit in limits])
        return not ((marks > self.live[0] - self.extent) & (marks < self.live[1] + self.extent)).any()

    def _margin(self, distance: float, speed: float, diffusivity: float, length: float, exponent: float) -> float:
        """How far a step may carry the outermost paths, who are at this distance from the likeliest place."""
        margin = math.sqrt(distance * distance + 4 * exponent * diffusivity * length) - distance
        margin = min(margin, exponent * diffusivity / -speed) if speed < 0 else margin + speed * length
        if self._margin_factor > 1:
            margin = self._margin_factor * max(margin, _NARROWEST_MARGIN * self.extent)
        return min(margin, _WIDEST_MARGIN * self.extent)

    def _widened(self, edges: Floats, side: int, limit: Limit, margin: float) -> Floats:
        """As far as the margin, or as far as a limit that is near and will come within it."""
        outward, place = OUTWARD[side], float(limit.places[0])
        goal = self.live[side] + outward * margin
        if limit.end is not None and limit.end.kind == "natural":
            # Paths cross one order of magnitude after another on their way to such an end.
            nearest = limit.end.place + (self.live[side] - limit.end.place) * _NEARER**self._margin_factor
            if outward * (nearest - place) < 0:
                return reaching(edges, side, goal, nearest)
        will_be_met = (outward * limit.places).min() < max(outward * goal, outward * edges[-side])
        is_near = abs(place - self.live[side]) <= _WIDEST_MARGIN * self.extent + margin
        return reaching(edges, side, place if will_be_met and is_near else goal, place)

    def _layers_before(self, side: int, limit: Limit, frame: Frame) -> list[Layer]:
        """The layer in which the noise holds out against a drift toward a limit, unless it is too thin to matter."""
        if limit.end is not None:
            return []
        place = float(limit.places[0])
        approach = self._still_approaches.get(place) or self._approach(side, limit, frame)
        if self._equation.is_autonomous:
            self._still_approaches[place] = approach
        speeds, diffusivity, steepest = approach
        if not 0 < steepest < math.inf:
            return []
        if limit.outcome is not Outcome.REFLECTION and is_thin(speeds, diffusivity, place, frame.start + frame.length):
            return []
        return [Layer(place=place, width=_LAYER_WIDTHS / steepest)]

    def _approach(self, side: int, limit: Limit, frame: Frame) -> tuple[Floats, Floats, float]:
        """At a limit during a step: the drift toward it, the diffusivity, and the greatest ratio of the two."""
        times = frame.times(frame.rule.fractions) if self._equation.uses_time else frame.middle
        places = limit.places[limit.moves :]
        drift, diffusivity = self._equation.at(times, places - OUTWARD[side] * _HAIR * self.extent)
        if limit.moves:
            drift = drift - (places - limit.places[0]) @ frame.rule.inverse / frame.length
        speeds = OUTWARD[side] * drift
        return speeds, diffusivity, float(np.where(diffusivity > 0, speeds / diffusivity, 0.0).max())
