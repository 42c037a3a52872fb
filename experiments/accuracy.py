"""How far very long runs of the default method are from the known laws, in standard errors."""

import numpy as np

from tests.engines.known_laws import LAWS, SCALAR_LAWS, VECTOR_LAWS, Law

from .measure import Table


def deviations(title: str, method: str, paths: dict[str, int], remark: str) -> Table:
    """A row for each law that `paths` names, with that many paths."""
    rows, worst = [], 0.0
    for law in map(LAWS.get, paths):
        scores = law.scores_in_parts(paths[law.name], method=method, rng=2)
        rows.append([f"`{law}`", f"1e{np.log10(paths[law.name]):.0f}", ", ".join(f"{z:+.1f}" for z in scores)])
        worst = max(worst, np.abs(scores).max())
    text = f"{remark} **The largest deviation is {worst:.1f} standard errors.**"
    return Table(title, text, ["problem", "paths", "deviation of each known value, in standard errors"], rows)


def paths_for(laws: list[Law], n: int) -> dict[str, int]:
    return dict.fromkeys(map(str, laws), n)


def tables() -> list[Table]:
    paths = paths_for(SCALAR_LAWS, 10**8) | paths_for(VECTOR_LAWS, 10**7)
    paths = {name: n for name, n in paths.items() if LAWS[name].solve(n=1, rng=0).method == "bridge"}
    remark = (
        "`make bench TOPICS=accuracy` writes this table. The known values are those of `tests/engines/known_laws.py`. "
        "With 1e8 paths, the standard error of a probability is at most 5e-5. A problem whose default is the bisection "
        "is in the next table only. The values of one problem come from the same paths, and move together."
    )
    return [deviations("Accuracy", "auto", paths, remark)]
