"""The tree of patches of one window. It grows where paths go, so the coefficients may be faulty elsewhere."""

import math
import threading
from typing import Any

import numpy as np

from .boxes import Box, Limit, Split, split_in_state
from .faults import fault_at, outside_domain, too_rough
from .patch_maker import Made, Setting, refine
from .patches import BESSEL, NODE, PATCH, PatchTable

# Each takes 6 kB, and a few milliseconds to fit.
MAX_PATCHES = 2**15
_FIRST_PATCHES = 32
_NODES_A_PATCH = 8


class PatchTree:
    """Threads may run kernels on `table` while another adds to it."""

    def __init__(self, setting: Setting, lower: Limit, upper: Limit) -> None:
        self._setting, self._lock = setting, threading.Lock()
        self.table = PatchTable(np.zeros(_NODES_A_PATCH * _FIRST_PATCHES, NODE), np.zeros(_FIRST_PATCHES, PATCH))
        self._nodes = self._patches = 1
        self._limits = lower.place, upper.place
        # A path may stand on an upper wall, so the core goes just beyond it. Nodes with no box are outside.
        high = float(np.nextafter(upper.place, math.inf))
        box = Box(
            start=setting.start,
            end=setting.end,
            low=lower.place,
            high=high,
            margin=0.5 * (high - lower.place),
            lower=lower,
            upper=upper,
        )
        self._boxes: dict[int, Box] = {}
        node = 0
        if math.isfinite(lower.place):
            node = self._branch(node, lower.place, is_in_time=False) + 1
        if math.isfinite(high):
            node = self._branch(node, high, is_in_time=False)
        self._boxes[node] = box

    def __len__(self) -> int:
        return self._patches

    def build(self, node: int, t: float, x: float) -> None:
        """Make the patch under a node whose core holds a point."""
        setting = self._setting
        if not self._limits[0] <= x <= self._limits[1]:
            raise outside_domain(t, x, *setting.process.domain)
        if setting.process.domain[0] < x < setting.process.domain[1]:
            drift, sigma = float(setting.process._drift_at(t, x)), float(setting.process._sigma_at(t, x))
            if not (math.isfinite(drift) and 0.0 <= sigma < math.inf):
                raise fault_at(setting.process, t, x)
        with self._lock:
            while node in self._boxes:
                self._make_room(t, x)
                outcome = refine(setting, self._boxes[node])
                if isinstance(outcome, Box):
                    self._boxes[node] = outcome
                elif isinstance(outcome, Split):
                    node = self._split(node, outcome) + ((t if outcome.is_in_time else x) >= outcome.at)
                else:
                    self._place(node, outcome)

    def _branch(self, node: int, at: float, *, is_in_time: bool) -> int:
        child, record = self._nodes, self.table.nodes[node]
        self._nodes += 2
        record["split"], record["is_in_time"] = at, is_in_time
        record["child"] = child
        return child

    def _split(self, node: int, split: Split) -> int:
        del self._boxes[node]
        self._boxes[self._nodes], self._boxes[self._nodes + 1] = split.first, split.second
        return self._branch(node, split.at, is_in_time=split.is_in_time)

    def _place(self, node: int, made: Made) -> None:
        patch: Any = made.patch
        if made.split is not None:
            node = self._split(node, made.split) + (made.core is made.split.second)
        patch["start"], patch["end"], patch["low"], patch["high"] = made.core[:4]
        if patch["kind"] == BESSEL:
            patch["finer"], self._nodes = self._nodes, self._nodes + 1
            finer = split_in_state(made.core._replace(margin=0.5 * made.core.width))
            assert isinstance(finer, Split)
            self._boxes[int(patch["finer"])] = made.core
            self._split(int(patch["finer"]), finer)
        self.table.patches[self._patches] = patch
        self.table.nodes[node]["patch"] = self._patches
        self._patches += 1
        del self._boxes[node]

    def _make_room(self, t: float, x: float) -> None:
        """Both arrays are replaced together, so a kernel that holds the old ones sees no index beyond them."""
        nodes, patches = self.table
        if self._patches < len(patches) and self._nodes + _NODES_A_PATCH < len(nodes):
            return
        if len(patches) >= MAX_PATCHES:
            raise too_rough(MAX_PATCHES, t, x)
        self.table = PatchTable(*(np.concatenate([array, np.zeros_like(array)]) for array in self.table))
