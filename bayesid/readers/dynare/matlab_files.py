"""What the scripts, functions and `.mat` files that a model file calls could change."""

import re
from pathlib import Path

from bayesid.model import limits
from bayesid.readers.dynare.matlab_text import (
    Effects,
    assigned_names,
    split_statements,
    without_comments,
)
from bayesid.text import decode, is_file, read_bytes

#: MATLAB commands that set nothing in the model.
_COMMANDS = """
addpath assert axis bar beep box break cd clc clear clearvars clf close colormap continue delete
diary disp display drawnow dyntable echo error fclose figure format fprintf global
graphics_toolkit grid hold keyboard legend mkdir more path pause persistent pkg plot print
printf rand randn return rmpath rng save saveas set set_dynare_seed set_dynare_threads skipline
sprintf subplot suptitle surf tic title toc warning xlabel xlim ylabel ylim zlabel eval evalc
evalin assignin set_param_value send_endogenous_variables_to_workspace dynare_version
annotation area colorbar contour copyfile csvwrite
dlmwrite dos fill fopen fputs fwrite hist histogram line linkaxes loglog mesh movefile orient plot3
puts scatter semilogx semilogy sgtitle stairs stem system text unix view who whos writematrix
writetable xline xlswrite xticklabels xticks yline yticklabels yticks
"""
_HARMLESS = frozenset([*_COMMANDS.split(), "oo_", "M_", "options_"])
CONTROL_OPENERS = frozenset(("if", "for", "parfor", "while", "switch", "try", "function"))
CONTROL_MIDDLES = frozenset(("else", "elseif", "case", "otherwise", "catch"))
CONTROL_CLOSERS = frozenset(("end", "end_try_catch", *(f"end{w}" for w in CONTROL_OPENERS)))
_CONTROL = CONTROL_OPENERS | CONTROL_MIDDLES | CONTROL_CLOSERS


def file_statements(path: Path) -> list[str]:
    text = without_comments(decode(read_bytes(path, limits.FILE_MEGABYTES), str(path)))
    return [text[start:end].strip() for start, end in split_statements(text)]


class Folder:
    """The files beside a model file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._scripts = {file.stem: file for file in path.glob("*.m")}
        self._effects: dict[str, Effects] = {}

    def has_script(self, name: str) -> bool:
        return name in self._scripts

    def effects(self, statement: str, variables: set[str]) -> Effects:
        """What a statement could set. `variables` are names that are known not to be commands."""
        effects = Effects()
        self._add(effects, statement, variables)
        return effects

    def _add(self, effects: Effects, statement: str, variables: set[str]) -> None:
        effects.add(statement)
        words = re.findall(r"[A-Za-z_]\w*", statement)
        for name in sorted((self._scripts.keys() & words) - variables - effects.helpers):
            called = self._of_file(name)
            effects.helpers |= called.helpers
            effects.parameters |= called.parameters
            effects.any_helper |= called.any_helper
            effects.any_parameter |= called.any_parameter
            effects.shocks |= called.shocks
        command = re.match(r"\s*(?:else\s+|try\s+)?([A-Za-z_]\w*)", statement)
        if command is None or assigned_names(statement):
            return
        name = words[1] if command[1] == "run" and len(words) > 1 else command[1]
        if name == "load":
            self._add_loaded(effects, statement[command.end() :])
        elif name not in _HARMLESS | _CONTROL | variables | effects.helpers | {*self._scripts}:
            effects.add_everything()

    def _of_file(self, name: str) -> Effects:
        if name not in self._effects:
            effects = self._effects[name] = Effects()
            lines = file_statements(self._scripts[name])
            is_function = bool(lines) and lines[0].startswith("function")
            for line in lines:
                # A function reaches the model only through the global M_, which `add` sees.
                if not is_function:
                    self._add(effects, line, {name})
                elif not line.startswith("function"):
                    effects.add(line)
            if is_function and not any(re.search("evalin|assignin", line) for line in lines):
                effects.helpers, effects.any_helper = set(), False
        return self._effects[name]

    def _add_loaded(self, effects: Effects, arguments: str) -> None:
        from scipy.io import whosmat

        words = [word for word in re.findall(r"""[^\s,()'"]+""", arguments) if word[0] != "-"]
        path = self.path / (words[0] if words else "matlab")
        if path.suffix not in ("", ".mat"):
            effects.helpers.add(path.stem)
            return
        try:
            names = words[1:] or [entry[0] for entry in whosmat(f"{path.parent / path.stem}.mat")]
        except Exception:  # missing, or in a format that cannot be listed
            names = ["M_"]
        if "M_" in names:
            effects.add_everything()
        effects.helpers.update(names)


def steady_state_file(model_file: Path) -> Path | None:
    path = model_file.with_name(f"{model_file.stem}_steadystate.m")
    return path if is_file(path) else None


def parameters_set_by(path: Path, parameters: tuple[str, ...]) -> list[str]:
    """The parameters that a `_steadystate.m` file may write back to Dynare."""
    effects, lines = Effects(), file_statements(path)
    for line in lines[1:]:
        effects.add(line)
    copies = [line for line in lines if re.match(r"params\s*=\s*M_\.params$", line)]
    writes = [line for line in lines[1:] if re.search(r"\bparams\b[^=]*(?<![~<>])=(?!=)", line)]
    if len(writes) == len(copies):
        return [p for p in parameters if p in effects.parameters]
    # The usual file assigns a parameter by name, and a loop then writes every name back.
    computed = {
        name for line in lines[1:] if "M_.params" not in line for name in assigned_names(line)
    }
    named = [p for p in parameters if p in computed or p in effects.parameters]
    numbered = re.findall(r"\bparams\s*\(\s*(\d{1,9})\s*\)\s*=(?!=)", "\n".join(writes))
    named += [parameters[int(i) - 1] for i in numbered if 0 < int(i) <= len(parameters)]
    if named or all("eval" in line or "NaN" in line for line in writes):
        return list(dict.fromkeys(named))
    return list(parameters)
