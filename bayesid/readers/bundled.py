"""The models that come with the package. Light to import, so that listing them is instant."""

from pathlib import Path

from bayesid.errors import InputError


def bundled_models() -> dict[str, str]:
    """Each bundled model's name and description, which is its file's first comment line.

    Returns
    -------
    dict of str
        Each name can be passed to `load`.

    Examples
    --------
    >>> "an_schorfheide" in bayesid.bundled_models()
    True
    """
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("/% ").strip()
        for path in sorted(_folder().glob("*.mod"), key=lambda path: path.stem)
    }


def bundled_path(name: str) -> Path:
    """The file of a bundled model."""
    names = bundled_models()
    if name not in names:
        raise InputError(f"no bundled model is named {name!r}.", f"choose from {', '.join(names)}.")
    return _folder() / f"{name}.mod"


def _folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "models"
    return in_wheel if in_wheel.is_dir() else package.parent / "models"
