"""Brian2's side of the comparisons of neurons. It runs in Brian2's own environment, and imports nothing from here.

Usage: python brian2_neurons.py job.npz. It prints one line of JSON.
"""

import json
import sys

import numpy as np

UPSTROKE = "sharpness * exp((v - onset) / sharpness)"
MODELS = {
    "white": "dv/dt = (drive - v) / tau + sigma * xi / sqrt(tau) : 1 (unless refractory)",
    "frozen": "dv/dt = (recording(t) - v) / tau + sigma * xi / sqrt(tau) : 1 (unless refractory)",
    "filtered": """dv/dt = (drive - v + I) / tau : 1 (unless refractory)
                   dI/dt = (-I + sigma * sqrt(tau) * xi) / tau_syn : 1""",
    "adapting": """dv/dt = (drive - v - w) / tau + sigma * xi / sqrt(tau) : 1 (unless refractory)
                   dw/dt = -w / tau_adaptation : 1""",
    "exponential": f"dv/dt = (drive - v + {UPSTROKE}) / tau + sigma * xi / sqrt(tau) : 1 (unless refractory)",
    "driven": f"dv/dt = (recording(t) - v + {UPSTROKE}) / tau + sigma * xi / sqrt(tau) : 1 (unless refractory)",
    "quadratic": "dv/dt = (recording(t) + v**2) / tau + sigma * xi / sqrt(tau) : 1 (unless refractory)",
}
POTENTIALS = ("threshold", "reset", "drive", "sigma", "adaptation", "onset", "sharpness")


def simulate(model, job):
    """The time of the simulation loop alone, the number of spikes, and the rate after `start` with its error."""
    import brian2 as b

    b.prefs.codegen.target = "cython"
    b.seed(0)
    b.defaultclock.dt = float(job["step"]) * b.second
    names = {name: float(job[name]) for name in POTENTIALS if name in job}
    names |= {name: float(job[name]) * b.second for name in ("tau", "tau_syn", "tau_adaptation") if name in job}
    names["recording"] = b.TimedArray(job["recording"], dt=b.defaultclock.dt, name="recording")
    n, duration, start = int(job["n"]), float(job["duration"]), float(job["start"])
    cells = b.NeuronGroup(
        n,
        MODELS[model],
        threshold="v >= threshold",
        reset="v = reset; w += adaptation" if model == "adapting" else "v = reset",
        refractory=float(job["refractory"]) * b.second,
        method="euler",
        namespace=names,
        name="cells",
    )
    cells.v = names["reset"]
    spikes = b.SpikeMonitor(cells, name="spikes")
    elapsed = []
    b.Network(cells, spikes).run(duration * b.second, report=lambda time, *_: elapsed.append(time), namespace={})
    rates = np.bincount(spikes.i[spikes.t_ >= start], minlength=n) / (duration - start)
    return [float(elapsed[-1]), int(spikes.num_spikes), rates.mean(), rates.std(ddof=1) / n**0.5, b.__version__]


if __name__ == "__main__":
    # The fastest of several runs, as on our side.
    job = np.load(sys.argv[1])
    print(json.dumps({model: min(simulate(model, job) for _ in range(job["repeats"])) for model in job["models"]}))
