"""Users' text in LaTeX. A TeX name is typeset only if it is plain mathematics."""

import re
import unicodedata

from bayesid.support.formats import printable

_GREEK = """alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu
nu xi pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta
Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_OTHERS = """bar overline underline hat widehat tilde widetilde check breve dot ddot vec frac sqrt
mathrm mathbf mathit mathcal mathsf textrm textit rm bf it cal log ln exp min max ell infty star ast
prime dagger cdot times pm partial nabla sum prod circ vert mid"""
#: A command outside these might read a file, or need a package that the user's paper lacks.
_COMMANDS = frozenset(f"{_GREEK} {_OTHERS}".split())
_TOKEN = re.compile(r"\\[A-Za-z]+|\\[,;! _]|.", re.DOTALL)
_PLAIN = re.compile(r"[A-Za-z0-9 _^{}()\[\],.;:+\-*/'=]|\\[,;! _]")
#: A script or an accent with nothing to act on, or TeX's `^^` escape for any character.
_BROKEN = re.compile(r"(?<!\\)[_^]\s*(?:[_^}]|$)")
_UNARY = """bar overline underline hat widehat tilde widetilde check breve dot ddot vec sqrt mathrm
mathbf mathit mathcal mathsf textrm textit"""
#: The commands that need arguments, and how many.
_ARGUMENTS = {"frac": 2} | dict.fromkeys(_UNARY.split(), 1)
_ESCAPES = {
    **{c: f"\\{c}" for c in "&%$#_{}"},
    **{c: f"{{{c}}}" for c in "[]*"},  # after `\\`, these would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def as_text(text: str) -> str:
    return "".join(_ESCAPES.get(c) or _character(c) for c in printable(text))


def as_math(tex: str) -> str | None:
    """The TeX name, ready to stand between dollar signs, or None if it is not safe there."""
    tex = tex.strip().replace("|", r"\vert ").strip()
    tex = re.sub(r"\\text(?![A-Za-z])", r"\\textrm", tex)
    depth = 0
    for token in _TOKEN.findall(tex):
        depth += (token == "{") - (token == "}")
        if depth < 0 or not (_PLAIN.fullmatch(token) or token[1:] in _COMMANDS):
            return None
    is_whole = tex and not depth and not _BROKEN.search(tex) and _has_arguments(tex)
    return tex if is_whole and _has_no_double(tex) else None


def _has_arguments(tex: str) -> bool:
    """Whether each command is followed by its arguments, each a group or one plain symbol."""
    tokens = [token for token in _TOKEN.findall(tex) if token != " "]
    for place, command in enumerate(tokens):
        for _ in range(_ARGUMENTS.get(command[1:], 0)):
            first = tokens[(place := place + 1)] if place + 1 < len(tokens) else "}"
            if first in "}_^'[" or first[1:] in _ARGUMENTS:
                return False
            depth = int(first == "{")
            while depth:
                place += 1
                depth += (tokens[place] == "{") - (tokens[place] == "}")
    return True


def _has_no_double(tex: str) -> bool:
    """TeX stops at a double script, as in `rho_e_z`, the TeX name that is a plain name."""
    flat = re.sub(r"\\[A-Za-z]+|\\.", "x", tex).replace(" ", "")
    while True:
        if re.search(r"_[^{}](\^[^{}])?_|\^[^{}](_[^{}])?\^", flat):
            return False
        flat, groups = re.subn(r"\{[^{}]*\}", "x", flat)
        if not groups:
            return True


def _character(c: str) -> str:
    """pdfLaTeX takes accented Latin letters as they are, and no others."""
    if ord(c) < 0x180 or c in "–—‘’“”":
        return c
    words = unicodedata.name(c, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        name = words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
        if name in _COMMANDS:
            return f"$\\{name}$"
    return f"(U+{ord(c):04X})"
