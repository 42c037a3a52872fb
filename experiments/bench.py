"""Run every comparison and write docs/performance.md. Given names of topics, run only those again.

Each topic has a process of its own, so that none inherits another's memory or threads.
"""

import importlib
import importlib.metadata
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"
TOPICS = (
    "passages",
    "dichotomy",
    "rivals",
    "law",
    "diffusions",
    "exits",
    "moving",
    "jumps",
    "thinning",
    "options",
    "smiles",
    "neurons",
    "decisions",
    "nonlinear_neurons",
    "fits",
    "basis",
    "scale",
    "assembly",
)
# These take far longer than the rest, and so run only when they are named.
ON_REQUEST = ("accuracy", "bisect_accuracy", "leaky_fit")
# These read public data that the repository does not hold. Without `--data FOLDER`, their sections stay as they are.
NEED_DATA = ("fits", "leaky_fit")
_PACKAGES = ("numpy", "scipy", "numba", "sinistra", "ssm-simulators", "hddm-wfpt", "kramers", "pyddm", "QuantLib")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

_HEAD = """# Performance

`make bench` writes this page. Times are wall times on one thread, warm, and the best of several runs, unless a table
says otherwise. Each ratio compares two timings of one run. Errors are relative, against exact values, and ± is one
standard error.

Measured on {processor} ({cores} logical cores), {system}, Python {python}, with {versions}.
"""


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (name[1] if name else platform.processor()) + f", `{_llvm_cpu()}` to LLVM"


def _llvm_cpu() -> str:
    from llvmlite import binding

    return binding.get_host_cpu_name()


def _version(package: str) -> str:
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return f"no {package}"


def _measure(topic: str, data: list[str]) -> str:
    command = [sys.executable, "-m", "experiments.bench", *data, "--print", topic]
    environment = os.environ | _ONE_THREAD | {"PYTHONIOENCODING": "utf-8"}
    text = subprocess.run(command, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE).stdout.decode()
    print(text, flush=True)
    return text


def _write(sections: dict[str, str]) -> None:
    versions = ", ".join(map(_version, _PACKAGES))
    machine = {"processor": _processor(), "cores": os.cpu_count(), "system": platform.system()}
    head = _HEAD.format(**machine, python=platform.python_version(), versions=versions)
    body = (f"<!-- {topic} -->\n{sections[topic].strip()}\n" for topic in TOPICS + ON_REQUEST if topic in sections)
    PAGE.write_text("\n".join([head, *body]), encoding="utf-8")


def main(arguments: list[str]) -> None:
    data = []
    if "--data" in arguments[:-1]:
        index = arguments.index("--data")
        data = ["--data", str(Path(arguments[index + 1]).resolve())]
        arguments = arguments[:index] + arguments[index + 2 :]
    if arguments[:1] == ["--print"]:
        folder = map(Path, data[1:] if arguments[1] in NEED_DATA else [])
        print(*importlib.import_module(f"experiments.{arguments[1]}").tables(*folder), sep="\n")
        return
    if unknown := set(arguments) - {*TOPICS, *ON_REQUEST}:
        sys.exit(f"unknown topics {sorted(unknown)}: choose from {', '.join(TOPICS + ON_REQUEST)}")
    parts = re.split(r"<!-- (\w+) -->\n", PAGE.read_text(encoding="utf-8") if PAGE.exists() else "")
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    for topic in arguments or TOPICS:
        if topic in NEED_DATA and not data:
            print(f"Skipped {topic}: it needs --data FOLDER, as experiments/fits.py describes.", file=sys.stderr)
            continue
        sections[topic] = _measure(topic, data)
        _write(sections)


if __name__ == "__main__":
    main(sys.argv[1:])
