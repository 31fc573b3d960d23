"""Running Dynare under Octave, for the studies that compare the rank checks with it."""

import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

DYNARE = Path("/usr/lib/dynare/matlab")
_COMMANDS = re.compile(r"^\s*(estimation|stoch_simul|shock_decomposition)\b[^;]*;", re.MULTILINE)


def run_dynare(model_file: Path, command: str, script: str, dynare: Path = DYNARE) -> Any:
    """Run the file with `command` in place of its own, then `script`, which must set `result`."""
    if not (shutil.which("octave") and dynare.is_dir()):
        raise SystemExit("This study needs Octave and Dynare. Pass Dynare's folder as --dynare.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        text = _COMMANDS.sub("", model_file.read_text(encoding="utf-8", errors="replace"))
        text = re.sub(r"\bdiscount\b", "discount_", text)  # a keyword in Dynare
        (folder / "compared.mod").write_text(f"{text}\n{command}\n", encoding="utf-8")
        (folder / "compare.m").write_text(
            f"addpath('{dynare}'); dynare compared noclearall nolog\n{script}\n"
            "file = fopen('result.json', 'w'); fputs(file, jsonencode(result)); fclose(file);\n"
        )
        run = subprocess.run(
            ["octave", "--no-gui", "--quiet", "compare.m"],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if not (folder / "result.json").exists():
            raise SystemExit(f"Dynare failed on {model_file}:\n{run.stdout[-2000:]}{run.stderr}")
        return json.loads((folder / "result.json").read_text())
