"""Running Dynare under Octave, for the studies that compare with it."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

from bayesid import Model

#: Dynare's `matlab` folder. Debian's package puts it here; DYNARE_PATH names another.
DYNARE = Path(os.environ.get("DYNARE_PATH", "/usr/lib/dynare/matlab"))
MISSING = "Dynare is left out: it needs Octave, and Dynare's matlab folder in DYNARE_PATH."

_COMMANDS = re.compile(
    r"^\s*(estimation|stoch_simul|shock_decomposition|identification)\b[^;]*;", re.MULTILINE
)


def has_dynare() -> bool:
    return bool(shutil.which("octave")) and DYNARE.is_dir()


def without_commands(model_file: Path | str) -> str:
    """A model file's text without the commands that would set Dynare computing."""
    text = _COMMANDS.sub("", Path(model_file).read_text(encoding="utf-8", errors="replace"))
    return _renamed(text)


def _renamed(text: str) -> str:
    return re.sub(r"\bdiscount\b", "discount_", text)  # a keyword in Dynare


def in_dynares_order(model: Model) -> list[str]:
    return sorted(model.estimated, key=lambda name: not name.startswith("stderr_"))


def estimate_in_dynare(
    model: Model, data: np.ndarray, options: str, script: str, **matrices: np.ndarray
) -> Any:
    """Run `estimation` from the model's point, with its CPU time in `seconds`, and then `script`.

    The `matrices` are saved beside the data, in `sample.mat`.
    """
    starts = "".join(
        f"{name.replace('stderr_', 'stderr ')}, {model.point[name]!r};\n"
        for name in model.estimated
    )
    own = model.estimation
    text = (
        f"{without_commands(model.source)}\nestimated_params_init;\n{_renamed(starts)}end;\n"
        f"started = cputime;\nestimation(datafile=sample, presample={own.presample}, "
        f"lik_init={own.lik_init}, mode_compute=0, nograph, plot_priors=0, {options});\n"
        "seconds = cputime - started;"
    )
    with tempfile.TemporaryDirectory() as folder:
        series = dict(zip(model.observables, data.T[:, :, None], strict=True))
        io.savemat(file := Path(folder) / "sample.mat", series | matrices)
        return run_dynare(text, script, {file.name: file})


def run_dynare(
    model_text: str,
    script: str,
    files: Mapping[str, str | Path] | None = None,
    timeout: float = 3600,
) -> Any:
    """Run Dynare on `model_text`, then the Octave lines in `script`, and return their `result`.

    It all happens in a temporary folder, on one thread, with the model named `compared`. `files`
    are put beside it, each from a text or copied from a `Path`. `result` comes back through JSON,
    which keeps 15 decimals: send small numbers as `digits(x)`, a text with the rows in order.
    """
    if not has_dynare():
        raise SystemExit(MISSING)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in (files or {}).items():
            if isinstance(content, Path):
                shutil.copyfile(content, folder / file)
            else:
                (folder / file).write_text(content, encoding="utf-8")
        (folder / "compared.mod").write_text(f"{model_text}\n", encoding="utf-8")
        (folder / "compare.m").write_text(
            "addpath(getenv('DYNARE_PATH')); dynare compared noclearall nolog\n"
            f"digits = @(x) sprintf('%.15g ', x');\n{script}\n"
            "file = fopen('result.json', 'w'); fputs(file, jsonencode(result)); fclose(file);\n",
            encoding="utf-8",
        )
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        try:
            run = subprocess.run(
                ["octave", "--no-gui", "--quiet", "compare.m"],
                cwd=folder,
                env={**os.environ, **threads, "DYNARE_PATH": str(DYNARE.resolve())},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            raise SystemExit(f"Dynare did not finish in {timeout:g} s.") from None
        if not (folder / "result.json").exists():
            raise SystemExit(f"Dynare failed:\n{run.stdout[-2000:]}{run.stderr[-2000:]}")
        return json.loads((folder / "result.json").read_text(encoding="utf-8"))
