"""What a run found, as a table for people and as JSON for programs."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats
from .._results.estimate import Estimate

JSON_VERSION = 1
# The estimators that a file may ask for, and the name of their argument.
ESTIMATORS = {"cdf": "t", "sf": "t", "pdf": "t", "quantile": "q"}
_MOST_ROWS = 24
_LABELS = {
    "cdf": "P(T <= {})",
    "sf": "P(T > {})",
    "pdf": "density at {}",
    "quantile": "quantile {}",
    "atoms": "P(T = {})",
    "faces": "P(leaves by {})",
    "probability": "P(leaves)",
    "mean": "mean of T",
}
_COLUMNS = ("", "estimate", "std. error", "value", "error", "law", "exact", "off by")


@dataclass(frozen=True)
class Finding:
    """One estimate, or one for each of the `points` of an `axis` such as "t". NaN stands for what is not known.

    A value from a law is a plain number.
    """

    name: str
    estimate: Estimate | ArrayLike
    axis: str | None = None
    points: Sequence[Any] | None = None

    @property
    def values(self) -> Floats:
        return np.ravel(np.asarray(self.estimate, float))

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.estimate, Estimate) and not self.estimate.is_numerical

    def entries(self, references: dict[str, Floats]) -> list[dict[str, Any]]:
        """`references` has the values to put beside these, under the names of their columns."""
        columns, count = {"value": self.values}, len(self.values)
        if isinstance(self.estimate, Estimate):
            columns["stderr"] = np.ravel(self.estimate.stderr)
        for source, values in references.items():
            if values.size == count:
                columns[source] = values.ravel()
            else:
                warnings.warn(f"{source}.{self.name} has {values.size} values for {count} estimates", stacklevel=1)
        places = [{self.axis: point} if self.axis else {} for point in self.points or range(count)]
        return [place | {key: float(column[i]) for key, column in columns.items()} for i, place in enumerate(places)]


@dataclass(frozen=True, kw_only=True)
class Report:
    """`settings` go into the JSON, and `heading` and `footing` say the same in words.

    `result` is what --out and --plot write. `exact` and `law` have values to put beside the findings.
    """

    heading: str
    settings: dict[str, Any]
    findings: list[Finding]
    result: Any = None
    footing: str = ""
    exact: dict[str, Floats] = field(default_factory=dict)
    law: "Report | None" = None

    def as_json(self) -> str:
        document = {"version": JSON_VERSION} | self.settings
        for finding, entries in self._entries():
            document[finding.name] = entries if finding.axis else entries[0]
        return as_json(document)

    def as_table(self) -> str:
        rows = []
        for finding, entries in self._entries():
            rows += [{"": _label(finding, entry)} | _cells(finding, entry) for entry in entries[:_MOST_ROWS]]
            if len(entries) > _MOST_ROWS:
                rows.append({"": f"... and {len(entries) - _MOST_ROWS:,} more, which --json lists"})
        titles = [title for title in _COLUMNS if any(title in row for row in rows)]
        table = [titles, *([row.get(title, "") for title in titles] for row in rows)]
        return "\n".join([self.heading, "", *aligned(table), "", self.footing]).rstrip()

    def _entries(self) -> Iterator[tuple[Finding, list[dict[str, Any]]]]:
        for name in sorted(self.exact.keys() - {finding.name for finding in self.findings}):
            warnings.warn(f"exact.{name} has no estimate to stand beside", stacklevel=1)
        by_law = {} if self.law is None else {finding.name: finding.values for finding in self.law.findings}
        for finding in self.findings:
            sources = {"law": by_law.get(finding.name), "exact": self.exact.get(finding.name)}
            yield finding, finding.entries({source: values for source, values in sources.items() if values is not None})


def as_json(document: dict[str, Any]) -> str:
    return json.dumps(_finite(document), allow_nan=False)


def aligned(table: list[list[str]]) -> list[str]:
    """The lines of a table, with its first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in table]


def if_known(estimator: Callable[..., Any], *arguments: Any) -> Any:
    """An estimate that may be out of reach, and is then NaN. A long run is not thrown away for the lack of it."""
    try:
        return estimator(*arguments)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=1)
        return Estimate(np.nan, np.nan)


def horizon_in_words(horizon: float) -> str:
    return f"horizon {horizon:g}" if math.isfinite(horizon) else "no horizon"


def _label(finding: Finding, entry: dict[str, Any]) -> str:
    if finding.axis is None:
        return _LABELS.get(finding.name, finding.name)
    point = entry[finding.axis]
    text = point if isinstance(point, str) else f"{point:.10g}"
    return _LABELS.get(finding.name, f"{finding.name}, {finding.axis} {{}}").format(
        text if text.isprintable() else repr(text)
    )


def _cells(finding: Finding, entry: dict[str, Any]) -> dict[str, str]:
    """The numbers of a row, by column. It is off from the exact value or, if there is none, from that of the law."""
    value, stderr = entry["value"], entry.get("stderr", 0.0)
    if math.isnan(value):
        return {"estimate" if finding.is_sampled else "value": "unknown"}
    if finding.is_sampled:
        cells = dict(zip(("estimate", "std. error"), str(Estimate(value, stderr)).split(" ± "), strict=True))
    else:
        cells = {"value": f"{value:.8g}"} | ({"error": f"{stderr:.1g}"} if "stderr" in entry else {})
    for source in ("law", "exact"):
        if not math.isnan(known := entry.get(source, math.nan)):
            difference = 0.0 if value == known else value - known  # Both may be infinite.
            cells[source] = f"{known:.8g}"
            in_errors = finding.is_sampled and stderr > 0
            cells["off by"] = f"{difference / stderr:+.1f} s.e." if in_errors else f"{difference:+.1g}"
    return cells


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
