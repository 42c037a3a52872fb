"""A problem file with [market] and [option]."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import finance
from .._results.estimate import Estimate
from .._sampling.seeds import seed_of
from .formula import Formula
from .problem_file import Outputs, ProblemFile
from .report import Finding, Report
from .vocabulary import Kinds, kinds_of, located, parameters_of, switch

_GREEKS = ("delta", "gamma", "vega", "rho", "theta")


def _kinds(kind: type) -> Kinds:
    """The class itself comes first."""
    return {kind.__name__: kind} | kinds_of(finance, kind)


class OptionFile(ProblemFile):
    name = "option"
    tables = ("market", "option")
    quantities = ("price", *_GREEKS)
    outputs = law_outputs = Outputs(formats=(), no_figure="--plot draws passages, and this option problem keeps none")

    def __init__(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path) -> None:
        parts = {"vol": _kinds(finance.LocalVol), "jumps": _kinds(finance.Jumps)}
        self._read(document, overrides, folder, finance.price, ["greeks"], parts=parts)
        with located("greeks"):
            self._has_greeks = switch(document.get("greeks", False))
        self._market = self._build(document, "market", finance.Market)
        self._option = self._build(document, "option", finance.BarrierOption)
        self._is_list = isinstance(self._market, list) or isinstance(self._option, list)
        market = self._market[0] if isinstance(self._market, list) else self._market
        for option in self._option if isinstance(self._option, list) else [self._option]:
            if isinstance(option.payoff, Formula):
                with located("option.payoff"):  # Only now is it known how many components s has.
                    option.payoff(np.atleast_2d(market.spot))

    def _build(self, document: dict[str, Any], name: str, kind: type) -> Any:
        """What a table describes, or a list for an array of tables."""
        tables, kinds = document[name], _kinds(kind)
        if not (isinstance(tables, list) and tables):
            return self._reader.build(tables, name, kinds, kind.__name__)
        return [self._reader.build(table, f"{name}[{i}]", kinds, kind.__name__) for i, table in enumerate(tables)]

    def _solve(self, arguments: dict[str, Any]) -> Report:
        arguments["rng"] = seed = seed_of(arguments.get("rng"))
        estimates = {"price": finance.price(self._option, self._market, **arguments)}
        if self._has_greeks:
            shared = {name: value for name, value in arguments.items() if name in parameters_of(finance.greeks)}
            greeks = finance.greeks(self._option, self._market, **shared)
            estimates |= {name: getattr(greeks, name) for name in _GREEKS}
        findings = [self._finding(name, estimate) for name, estimate in estimates.items()]
        if any(finding.is_sampled for finding in findings):
            settings = {"method": "sample", "seed": seed}
            return Report(heading=f"Barrier option, seed {seed}", settings=settings, findings=findings)
        return Report(
            heading="Barrier option, by the law",
            settings={"method": "law", "seed": seed},
            findings=findings,
            footing="No path was sampled. Each error is an estimate of the numerical one.",
        )

    def _finding(self, name: str, estimate: Estimate) -> Finding:
        shape = np.shape(estimate.value)
        if len(shape) > 1:
            return Finding(name, estimate, axis="entry, asset", points=[f"{i}, {j}" for i, j in np.ndindex(shape)])
        axis = "entry" if self._is_list else "asset"
        return Finding(name, estimate, axis=axis if shape else None)

    def _sample(self, arguments: dict[str, Any]) -> Report:
        return self._solve(arguments | {"method": "sample"})

    def _solve_law(self, arguments: dict[str, Any]) -> Report:
        return replace(self._solve(arguments | {"method": "law"}), settings={"method": "law"})
