"""A model's copies: pickled, and with other priors."""

import copy
import math
import pickle

import pytest
from scipy import stats

import bayesid
from bayesid.model.fingerprint import fingerprint


def test_a_pickled_model_is_the_same_model():
    model = bayesid.load("kim").set(theta=2).fix("phi")
    solved = bayesid.solve(model)
    for other in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert (other.point, other.estimated) == (model.point, model.estimated)
        assert fingerprint(other) == fingerprint(model)
        assert bayesid.solve(other).to_dict() == solved.to_dict()
        with pytest.raises(bayesid.InputError, match="neither a point nor a saved posterior"):
            other.at("nowhere")


def test_a_new_prior_replaces_the_old_and_keeps_the_point():
    model = bayesid.load("an_schorfheide")
    changed = model.set_priors(tau="gamma_pdf, 4, 2", beta="beta, 0.9, 0.05")
    assert changed.priors["tau"].log_density(3.0) == pytest.approx(stats.gamma(4).logpdf(3.0))
    assert changed.estimated == (*model.estimated, "beta")
    assert changed.point == model.point
    assert math.isclose(changed.at("prior-mean").point["beta"], 0.9)


def test_a_new_prior_leaves_the_other_parameters_estimated():
    model = bayesid.from_state_space([["rho"]], [["b"]], [[1]], parameters={"rho": 0.5, "b": 1})
    assert model.set_priors(rho="beta_pdf, 0.5, 0.2").estimated == model.estimated


@pytest.mark.parametrize(
    ("priors", "message"),
    [({"taus": "gamma_pdf, 4, 2"}, "did you mean tau"), ({"tau": "gama, 4, 2"}, "is not a prior")],
)
def test_a_mistyped_prior_is_refused(priors, message):
    with pytest.raises(bayesid.InputError, match=message):
        bayesid.load("an_schorfheide").set_priors(**priors)
