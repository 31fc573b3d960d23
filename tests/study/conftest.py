import pytest

MODEL = """\
// A signal in noise, with a second series that shows the signal's scale.
var x y z;
varexo e u v;
parameters rho load;
rho = 0.8; load = 1.2;
model(linear);
  x = rho*x(-1) + e;
  y = load*x + u;
  z = x + v;
end;
shocks; var e; stderr 0.7; var u; stderr 0.5; var v; stderr 0.4; end;
varobs y z;
estimated_params;
  rho, beta_pdf, 0.6, 0.15;
  load, gamma_pdf, 1, 0.3;
  stderr e, inv_gamma_pdf, 0.7, 0.3;
end;
"""
STUDY = """\
seed = 7
models = ["signal.mod"]
checks = ["iskrev", "strength"]
observables = [["y", "z"], ["y"]]
prior_points = 3

[points]
baseline = {}
explosive = {rho = 1.5}
"""


@pytest.fixture
def study(tmp_path):
    """Ten cells, of which two fail. Without z, only load times the shock's size is identified."""
    (tmp_path / "signal.mod").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than the cells do."""
    monkeypatch.setattr("bayesid.study.pictures.available", lambda table: [])
