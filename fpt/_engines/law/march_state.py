"""The arrays of one march through time, and the calls of its kernel."""

import copy
import math

import numpy as np

from ..._errors import BudgetError
from ..._numerics.elementary import HUGE
from ..._processes.coefficients import Coefficients
from .law_records import (
    ATOM,
    CELL,
    FRAME,
    MOST_CELLS,
    MOST_SOURCES,
    PAUSED,
    PIECE,
    SOURCE,
    STATE,
    TRIAL,
    UNRESOLVED,
    Tables,
)
from .panel_march import SPARE_PIECES, advance
from .solution import NO_PIECES, point_atom
from .span_series import Series

# Up to a minute of work, and 700 MB.
MOST_PANELS = 2**20
SAMPLER_ADVICE = "Sample it with fpt.first_passage."
# The first panel, in time scales. On so short a one the free term is the density to six digits.
_FIRST_PANEL = 0.02
# The noise of the integrals is this share of `atol`, within what rounding allows and what the tail needs.
_NOISE_FOR_ATOL = 1e-3
_LEAST_NOISE, _MOST_NOISE = 5e-14, 1e-10
_NO_TABLES = Tables(knots=np.empty(0), faces=np.empty(0, np.int64), terms=np.empty(0))


class March:
    """A march from time 0, between two first `levels`. Give it a span with `load`, and `run` it."""

    def __init__(
        self,
        coefficients: Coefficients,
        levels: tuple[float, float],
        *,
        time_scale: float,
        atol: float,
        plan: np.ndarray = NO_PIECES,
    ) -> None:
        self._states = np.zeros(1, STATE)
        self._frames, self._trials = np.zeros(1, FRAME), np.zeros(1, TRIAL)
        self._cells, self._sources = np.empty(2 * MOST_CELLS, CELL), np.empty(MOST_SOURCES, SOURCE)
        self._pieces = np.zeros(2 * SPARE_PIECES, PIECE)
        self._plan, self._tables = plan, _NO_TABLES
        self.most_panels = MOST_PANELS
        self.state = state = self._states[0]

        start, (lower, upper) = float(coefficients.start[0]), levels
        # Next to a level, positions from the start have more digits than those from 0.
        centre = start if min(upper - start, start - lower) < 0.5 * abs(start) else 0.0
        state["atol"] = atol
        state["noise"] = min(max(_NOISE_FOR_ATOL * atol, _LEAST_NOISE), _MOST_NOISE)
        state["log_floor"] = state["log_peak_hazard"] = -math.inf
        state["is_reverting"] = coefficients.reverting
        state["time_scale"] = time_scale
        state["centre"] = centre
        state["middle"] = start - centre
        state["level"] = lower - centre, upper - centre
        state["layer"] = state["last_width"] = math.inf
        state["proposal"] = _FIRST_PANEL * time_scale
        state["is_fresh"] = True

    @property
    def now(self) -> float:
        return float(self.state["origin"] + self.state["offset"])

    @property
    def pieces(self) -> np.ndarray:
        """Those so far. Their survival is known only up to the last end of a window."""
        return self._pieces[: self.state["piece_count"]]

    def load(self, functions: list[Series], end: float) -> None:
        """Take the two levels, alpha, sigma and the drift, from the present to `end`."""
        cursors, first_terms = [0], [0]
        for own in functions[:-1]:
            cursors.append(cursors[-1] + len(own.knots))
            first_terms.append(first_terms[-1] + own.terms.size)
        faces = np.empty(cursors[2], np.int64)
        faces[: cursors[1]], faces[cursors[1] :] = functions[0].faces, functions[1].faces
        self._tables = Tables(
            knots=np.concatenate([own.knots for own in functions]),
            faces=faces,
            terms=np.concatenate([own.terms.ravel() for own in functions]),
        )
        state = self.state
        state["cursor"] = cursors
        state["first_term"] = first_terms
        state["term_count"] = [own.terms.shape[1] for own in functions]
        state["is_recorded"] = [own.is_recorded for own in functions]
        state["span_end"] = end
        state["is_at_knot"] = True

    def run(self, *, closes_window: bool = False) -> int:
        """March to the end of the span, or to the floor, and say which: SPAN_DONE or FLOOR_REACHED."""
        state = self.state
        state["is_closing"] = closes_window
        while True:
            work = (self._tables, self._cells, self._sources, self._pieces, self._plan)
            outcome = advance(self._states, self._frames, self._trials, *work)
            if outcome == UNRESOLVED or not abs(state["middle"]) + state["variance"] < HUGE:
                raise BudgetError(f"the law varies too sharply to follow near t={self.now:.6g}. {SAMPLER_ADVICE}")
            if state["attempts"] > self.most_panels:
                raise BudgetError(
                    f"the law needs more than {MOST_PANELS:,} panels: they reach t={self.now:.6g}, when "
                    f"{math.exp(state['log_survival']):.3g} of the paths are left. Shorten the horizon, thin the "
                    f"recorded data, or sample it with fpt.first_passage."
                )
            if outcome != PAUSED:
                return outcome
            if state["piece_count"] + SPARE_PIECES > len(self._pieces):
                longer = np.zeros(2 * len(self._pieces), PIECE)
                longer.view(np.uint8)[: self._pieces.nbytes] = self._pieces.view(np.uint8)
                self._pieces = longer

    def branch(self) -> "March":
        """A march that goes on from here and leaves this one as it is. It keeps no piece of a closed window."""
        other, state = copy.copy(self), self.state
        other._states, other._sources = self._states.copy(), self._sources.copy()
        other._cells = np.empty_like(self._cells)
        other._cells[: state["cell_count"]] = self._cells[: state["cell_count"]]
        window = self.pieces[state["first_piece"] :]
        other._pieces = np.zeros(len(window) + 2 * SPARE_PIECES, PIECE)
        other._pieces[: len(window)] = window
        other.state = other._states[0]
        other.state["first_piece"], other.state["piece_count"] = 0, len(window)
        return other

    def survivor_atoms(self) -> np.ndarray:
        """The law of the survivors' state, as atoms. The window must have just closed."""
        state = self.state
        cells = self._cells[: state["cell_count"]]
        if not len(cells):
            return point_atom(state["centre"] + state["middle"], state["log_survival"])
        atoms = np.zeros(len(cells), PIECE)
        atoms["kind"], atoms["place"] = ATOM, state["centre"] + cells["low"]
        atoms[["extent", "log_mass", "curve"]] = cells[["width", "log_mass", "curve"]]
        return atoms
