"""A problem file with [market] and [option]."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import finance
from .._sampling.seeds import seed_of
from .formula import Formula
from .problem_file import Outputs, ProblemFile
from .report import Finding, Report
from .vocabulary import kinds_of, located, parameters_of, switch

_GREEKS = ("delta", "gamma", "vega", "rho", "theta")


class OptionFile(ProblemFile):
    name = "option"
    tables = ("market", "option")
    quantities = ("price", *_GREEKS)
    outputs = law_outputs = Outputs(formats=(), no_figure="--plot draws passages, and this option problem keeps none")

    def __init__(self, document: dict[str, Any], overrides: dict[str, Any], folder: Path) -> None:
        self._read(document, overrides, folder, finance.price, ["greeks"])
        with located("greeks"):
            self._has_greeks = switch(document.get("greeks", False))
        markets, options = kinds_of(finance, finance.Market), kinds_of(finance, finance.BarrierOption)
        self._market = self._reader.build(document["market"], "market", markets, "Market")
        self._option = self._reader.build(document["option"], "option", options, "BarrierOption")
        if isinstance(payoff := self._option.payoff, Formula):
            with located("option.payoff"):  # Only now is it known how many components s has.
                payoff(np.atleast_2d(self._market.spot))

    def _solve(self, arguments: dict[str, Any]) -> Report:
        arguments["rng"] = seed = seed_of(arguments.get("rng"))
        estimates = {"price": finance.price(self._option, self._market, **arguments)}
        if self._has_greeks:
            shared = {name: value for name, value in arguments.items() if name in parameters_of(finance.greeks)}
            greeks = finance.greeks(self._option, self._market, **shared)
            estimates |= {name: getattr(greeks, name) for name in _GREEKS}
        findings = [
            Finding(name, estimate, axis="asset" if np.ndim(estimate.value) else None)
            for name, estimate in estimates.items()
        ]
        if any(finding.is_sampled for finding in findings):
            settings = {"method": "sample", "seed": seed}
            return Report(heading=f"Barrier option, seed {seed}", settings=settings, findings=findings)
        return Report(
            heading="Barrier option, by the law",
            settings={"method": "law", "seed": seed},
            findings=findings,
            footing="No path was sampled. Each error is an estimate of the numerical one.",
        )

    def _sample(self, arguments: dict[str, Any]) -> Report:
        return self._solve(arguments | {"method": "sample"})

    def _solve_law(self, arguments: dict[str, Any]) -> Report:
        return replace(self._solve(arguments | {"method": "law"}), settings={"method": "law"})
