"""What a run found, as a table for people and as JSON for programs."""

import json
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._boundaries import Floats
from .._results.estimate import Estimate

JSON_VERSION = 1
_MOST_ROWS = 24
_LABELS = {
    "cdf": "P(T <= {})",
    "sf": "P(T > {})",
    "pdf": "density at {}",
    "quantile": "quantile {}",
    "faces": "P(leaves by {})",
    "probability": "P(leaves)",
    "mean": "mean of T",
}


@dataclass(frozen=True)
class Finding:
    """One estimate, or one for each of the `points` of an `axis` such as "t". NaN stands for what is not known."""

    name: str
    estimate: Estimate
    axis: str | None = None
    points: Sequence[Any] | None = None

    def entries(self, exact: Floats | None) -> list[dict[str, Any]]:
        columns = {"value": np.ravel(self.estimate.value), "stderr": np.ravel(self.estimate.stderr)}
        count = len(columns["value"])
        if exact is not None and exact.size == count:
            columns["exact"] = exact.ravel()
        elif exact is not None:
            warnings.warn(f"exact.{self.name} has {exact.size} values for {count} estimates", stacklevel=1)
        places = [{self.axis: point} if self.axis else {} for point in self.points or range(count)]
        return [place | {key: float(column[i]) for key, column in columns.items()} for i, place in enumerate(places)]


@dataclass(frozen=True)
class Report:
    """`settings` go into the JSON, and `heading` and `footing` say the same in words. `samples` is the result."""

    heading: str
    settings: dict[str, Any]
    findings: list[Finding]
    samples: Any = None
    footing: str = ""
    exact: dict[str, Floats] = field(default_factory=dict)

    def as_json(self) -> str:
        document = {"version": JSON_VERSION} | self.settings
        for finding, entries in self._entries():
            document[finding.name] = entries if finding.axis else entries[0]
        return json.dumps(_finite(document), allow_nan=False)

    def as_table(self) -> str:
        rows, has_exact = [["", "estimate", "std. error", "exact", "off by"]], False
        for finding, entries in self._entries():
            for entry in entries[:_MOST_ROWS]:
                rows.append([_label(finding, entry), *_numbers(entry)])
                has_exact |= "exact" in entry
            if len(entries) > _MOST_ROWS:
                rows.append([f"... and {len(entries) - _MOST_ROWS:,} more, which --json lists", "", "", "", ""])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)][
            : None if has_exact else rows[0].index("exact")
        ]
        lines = ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join([self.heading, "", *lines, "", self.footing]).rstrip()

    def _entries(self) -> Iterator[tuple[Finding, list[dict[str, Any]]]]:
        for name in sorted(self.exact.keys() - {finding.name for finding in self.findings}):
            warnings.warn(f"exact.{name} has no estimate to stand beside", stacklevel=1)
        for finding in self.findings:
            yield finding, finding.entries(self.exact.get(finding.name))


def _label(finding: Finding, entry: dict[str, Any]) -> str:
    if finding.axis is None:
        return _LABELS.get(finding.name, finding.name)
    point = entry[finding.axis]
    text = point if isinstance(point, str) else f"{point:.10g}"
    return _LABELS.get(finding.name, f"{finding.name}, {finding.axis} {{}}").format(
        text if text.isprintable() else repr(text)
    )


def _numbers(entry: dict[str, Any]) -> list[str]:
    value, stderr = entry["value"], entry["stderr"]
    if math.isnan(value):
        return ["unknown", "", "", ""]
    shown = str(Estimate(value, stderr)).split(" ± ")
    if (exact := entry.get("exact")) is None:
        return [*shown, "", ""]
    score = f"{(value - exact) / stderr:+.1f} s.e." if stderr > 0 else f"{value - exact:+.1g}"
    return [*shown, f"{exact:.7g}", score]


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
