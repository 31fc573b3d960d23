import numpy as np
import pytest
from model_text import from_text

import bayesid
from bayesid.model.sunspot_forms import without_sunspots

BEYER_FARMER = "p = a*p(+1) + b*p(-1) + e"


def rival_of(model, finding):
    details = finding.details
    return bayesid.with_sunspots(model, *details["sunspots"]).set(**details["rival"])


def test_one_forward_looking_equation_has_a_twin_with_a_sunspot():
    model = from_text("y = a*y(+1) + e", {"a": 0.5})
    found = bayesid.regimes(model, random_seed=0)
    assert (found.details["twin"], found.details["kl"], found.details["power"]) == (True, 0, 0.05)
    a, size, loading, sunspot = found.details["rival"].values()
    # y = y(-1)/a + loading e - e(-1)/a + sunspot is white noise if its MA root cancels its AR root.
    moments = (loading**2 + a**-2) * size**2 + sunspot**2, loading * size**2
    assert abs(a) > 1 and moments == pytest.approx((1 + a**-2, 1), rel=1e-12)
    assert found.verdicts["a"] == "not identified"  # it has no effect on its own side either


def test_beyer_and_farmers_two_economies():
    """`p = a E p(+1)` with a sunspot, and a determinate one with a lag, are the same AR(1)."""
    stable, unstable = 0.5, 2.0
    total = stable + unstable
    determinate = from_text(BEYER_FARMER, {"a": 1 / total, "b": stable * unstable / total}, "p")
    forward = determinate.set(a=1 / stable, b=0, stderr_e=0)
    sunspot = bayesid.with_sunspots(forward, "p").set(stderr_sunspot_p=total / unstable)
    assert bayesid.compare(determinate, sunspot).kl == 0
    for model in (determinate, sunspot):
        found = bayesid.regimes(model, random_seed=0)
        rival = rival_of(determinate, found)
        assert found.details["twin"] and bool(found.details["sunspots"]) == (model is determinate)
        variance = (total / unstable) ** 2 / (1 - stable**2)
        moments = bayesid.solve(rival)._solution.state_space.autocovariances(4).ravel()
        np.testing.assert_allclose(moments, variance * stable ** np.arange(5), rtol=1e-9)


def test_a_twin_across_the_boundary_stands_against_the_proof_for_its_own_side():
    model = from_text("y = a*y(+1) + x; x = 0.5*x(-1) + e", {"a": 0.5}).fix("stderr_e")
    options = {"remedies": False, "random_seed": 0, "progressbar": False}
    diagnosis = bayesid.diagnose(model, checks=["iskrev", "exact", "regimes"], **options)
    assert diagnosis.findings["exact"].verdicts["a"] == "identified"
    assert (diagnosis.verdict("a"), diagnosis.disagreements) == ("locally identified", [])
    assert bayesid.compare(model, rival_of(model, diagnosis.findings["regimes"])).kl == 0
    assert "sunspot on y" in str(diagnosis)


def test_a_near_rival_is_no_twin_and_changes_no_verdict():
    model = from_text("y = a*y(+1) + x; x = 0.5*x(-1) + e; z = a + e2", {"a": 0.9}, "y z")
    options = {"remedies": False, "random_seed": 0, "progressbar": False}
    diagnosis = bayesid.diagnose(model, checks=["iskrev", "regimes"], **options)
    found = diagnosis.findings["regimes"]
    distance = bayesid.compare(model, rival_of(model, found))
    assert (found.details["kl"], found.details["power"]) == pytest.approx(
        (distance.kl, distance.power)
    )
    # The nearest has a = 1, and only the mean of z tells it from the point.
    assert (
        distance.sample_kl == pytest.approx(200 * 0.1**2 / 2, rel=0.02)
        and not found.details["twin"]
    )
    assert diagnosis.having("identified") == list(model.estimated)
    assert "evidence, not proof" in found.notes[0]


def test_two_degrees_of_indeterminacy_get_two_sunspots():
    model = from_text("x = 0.5*x(-1) + e; y = a*y(+1) + x(+1); z = a*z(+1) + e2", {"a": 0.5}, "y z")
    found = bayesid.regimes(model.fix("stderr_e"), random_seed=0)
    assert found.details["sunspots"] == ["y", "z"] and found.details["twin"]
    assert bayesid.compare(model, rival_of(model, found)).kl == 0


def test_no_rival_is_invented():
    bounded = from_text("y = a*y(+1) + e", {"a": 0.5}, priors={"a": "beta_pdf, 0.5, 0.2"})
    backward = from_text("y = a*y(-1) + e", {"a": 0.5})
    for model, words in ((bounded, "evidence, not proof"), (backward, "no leads")):
        found = bayesid.regimes(model, random_seed=0)
        assert found.details["rival"] is None and words in found.notes[0]
        assert set(found.verdicts.values()) == {"inconclusive"}


def test_sunspots_can_be_taken_out_again():
    model = bayesid.load("three_equation")
    back = without_sunspots(bayesid.with_sunspots(model, "pi", "x").set(sunspot_x_e_s=1))
    assert back.equations.residuals == model.equations.residuals
    assert (back.point, back.estimated, back.priors) == (model.point, model.estimated, model.priors)
