"""What `fpt law` says of the law of a passage time."""

from contextlib import suppress

from .._boundaries import Floats
from .._laws.law import PassageLaw
from .report import ESTIMATORS, Finding, Report, horizon_in_words, if_known


def law_report(law: PassageLaw, asked: dict[str, Floats], subject: str) -> Report:
    """The findings have the names and the order of those from a sample."""
    findings = []
    for key, points in asked.items():
        # A quantile that is out of reach must not hide the others.
        values = [float(if_known(law.quantile, q)) for q in points] if key == "quantile" else getattr(law, key)(points)
        findings.append(Finding(key, values, axis=ESTIMATORS[key], points=points.tolist()))
    findings.append(Finding("probability", law.probability()))
    if len(law.face_names) > 1:
        by_face = [law.probability(face) for face in range(len(law.face_names))]
        findings.append(Finding("faces", by_face, axis="face", points=law.face_names))
    with suppress(ValueError):  # Some paths outlast the horizon.
        findings.append(Finding("mean", law.mean()))
    times, probabilities = law.atoms()
    if len(times):
        findings.append(Finding("atoms", probabilities, axis="t", points=times.tolist()))
    return Report(
        heading=f"The law of {subject}, {horizon_in_words(law.horizon)}",
        settings={"method": "law", "horizon": law.horizon, "error": law.error},
        findings=findings,
        result=law,
        footing=f"No path was sampled. The error of each probability is about {law.error:.1g}.",
    )
