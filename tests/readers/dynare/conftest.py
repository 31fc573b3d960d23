import pytest

import bayesid


@pytest.fixture
def read(tmp_path):
    """Load a model from its text or bytes, with any further files beside it."""

    def load(content, beside=None, **options):
        for name, text in {"model.mod": content, **(beside or {})}.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return bayesid.load(tmp_path / "model.mod", **options)

    return load
