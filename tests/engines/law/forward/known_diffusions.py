"""Diffusions whose laws are known to 1e-9 from transforms, closed forms and other solvers."""

import math
from typing import Any, NamedTuple

import numpy as np

from boundaries import Between
from fpt import CIR, Diffusion, GeometricBrownian, OrnsteinUhlenbeck, Reflected, Wiener

HALF_LINE = (0.0, math.inf)


class Known(NamedTuple):
    process: Any
    boundary: Any
    times: list[float]
    cdf: list[float]
    mean: float | None = None
    face: str | None = None

    @property
    def horizon(self):
        return self.times[-1] if self.mean is None else math.inf


WRIGHT_FISHER = Diffusion(lambda t, x: 2 * x * (1 - x), lambda t, x: np.sqrt(x * (1 - x)), 0.2, (0, 1))
DIFFUSIONS = {
    "gbm": Known(
        process=GeometricBrownian(0.2, 0.3, 1.0),
        boundary=1.5,
        times=[0.25, 1, 3, 10],
        cdf=[0.013434933625404332, 0.32663445618254644, 0.7353403548650257, 0.9655511867351525],
        mean=2.6159039232784793,
    ),
    "cir_feller": Known(
        process=CIR(2, 1, 1, 0.5),
        boundary=1.5,
        times=[0.25, 1, 2, 5],
        cdf=[0.041723533860299575, 0.41920932059843435, 0.7190097215989331, 0.968303411873484],
        mean=1.6193123870528319,
    ),
    "cir_nofeller": Known(
        process=CIR(1, 0.25, 1, 0.2),
        boundary=1.0,
        times=[0.25, 1, 4, 15],
        cdf=[0.012150951470184223, 0.1258245884410638, 0.3978301740137183, 0.841766022418339],
        mean=8.084111364112713,
    ),
    "cir_zero": Known(
        process=CIR(1, 0.25, 1, 0.5),
        boundary=0.0,
        times=[0.2, 0.5, 1.5, 4],
        cdf=[0.002651038593478726, 0.07911504846903294, 0.4485023887047703, 0.8468256871539914],
        mean=2.2944742123570263,
    ),
    "bessel": Known(
        process=Diffusion(lambda t, x: 1 / x, 1.0, 0.5, HALF_LINE),
        boundary=2.0,
        times=[0.25, 0.5, 1, 3],
        cdf=[0.010796891040465722, 0.1339516060290067, 0.4847804391398751, 0.9555315013362583],
        mean=1.25,
    ),
    "double_well": Known(
        process=Diffusion(lambda t, x: x - x**3, 0.7, -1.0),
        boundary=1.0,
        times=[1, 3, 10, 40],
        cdf=[0.004111803383091239, 0.10268602058268746, 0.47312284531671145, 0.9475512837911588],
        mean=14.639201947348768,
    ),
    "sine_drift": Known(
        process=Diffusion(lambda t, x: 2 + np.sin(x), 1.0, 0.0),
        boundary=2.0,
        times=[0.25, 0.5, 1, 2],
        cdf=[0.005942663441909261, 0.21763728166322413, 0.7760776692154352, 0.9812908672922847],
        mean=0.8010713519106447,
    ),
    "logistic": Known(
        process=Diffusion(lambda t, x: x * (1 - x), lambda t, x: 0.4 * x, 0.1, HALF_LINE),
        boundary=0.8,
        times=[1.5, 3, 5, 9],
        cdf=[0.01021457430629337, 0.37476903041196746, 0.8555977239425399, 0.9959117354878083],
        mean=3.622484526400245,
    ),
    "moving_barrier": Known(
        process=Diffusion(lambda t, x: x - x**3, 0.8, -1.0),
        boundary=lambda t: 0.5 + 0.4 * np.sin(2 * t),
        times=[1, 2, 4, 8],
        cdf=[0.017912618892891086, 0.1882579879778934, 0.37868912782555386, 0.6742382038753247],
    ),
    "resonance": Known(
        process=Diffusion(lambda t, x: x - x**3 + 0.3 * np.sin(0.5 * t), 0.5, -1.0),
        boundary=1.0,
        times=[3, 6, 15, 30],
        cdf=[0.05740272565778837, 0.3184184052719512, 0.4483183060627697, 0.7602845313012815],
    ),
    "reflected_wiener": Known(
        process=Reflected(Wiener(0.5, 1.0, 0.25), lower=0.0),
        boundary=1.5,
        times=[0.25, 0.5, 1, 3],
        cdf=[0.023370258944545527, 0.15657448911570812, 0.45701101049716764, 0.9201881744622203],
        mean=1.3886587541540503,
    ),
    "reflected_ou": Known(
        process=Reflected(OrnsteinUhlenbeck(1.0, 1.0), lower=-0.5),
        boundary=1.0,
        times=[0.25, 1, 2, 6],
        cdf=[0.02960795548077299, 0.2649012195767512, 0.49977541323327235, 0.892843814239125],
        mean=2.794632552155333,
    ),
    "fixation": Known(
        process=WRIGHT_FISHER,
        boundary=Between(0, 1),
        times=[0.5, 1, 3],
        cdf=[0.018433830534898776, 0.18056337097473235, 0.5327906721118818],
        mean=1.4614234072831702,
        face="upper",
    ),
    "loss": Known(
        process=WRIGHT_FISHER,
        boundary=Between(0, 1),
        times=[0.5, 1, 3],
        cdf=[0.2486059954025105, 0.3647503869824515, 0.43521252498059],
        face="lower",
    ),
}
