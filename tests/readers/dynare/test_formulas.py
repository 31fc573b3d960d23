import sympy as sp

MODEL = "model; y = a*b*c*d*y(-1) + e; end; shocks; var e = 0.02; end;"


def test_calibration_keeps_its_formulas(read):
    model = read(f"var y; varexo e; parameters a b c d; a=1/sqrt(2); b=a^2; c=.3; d=1/4; {MODEL}")
    a = sp.Symbol("a")
    assert model.formulas == {"a": 1 / sp.sqrt(2), "b": a**2, "stderr_e": sp.sqrt(2) / 10}
    assert model.exact_point["b"] == sp.S.Half
    assert model.exact_point["c"] == sp.Rational(3, 10)
    assert model.set(a=0.7).exact_point["a"] == sp.Rational(7, 10)
    assert model.set(a=0.7).exact_point["b"] == sp.S.Half


def test_an_overwritten_value_is_not_followed(read):
    lines = "c=.1; a=c/3; b=2*a; a=.5;\nk=a/7;\nd=k+gamma(.3);"
    model = read(f"var y; varexo e; parameters a b c d; {lines} {MODEL}")
    a, c = sp.symbols("a c")
    assert model.formulas["b"] == 2 * c / 3
    assert model.formulas["d"].diff(a) == sp.Rational(1, 7)
    assert model.exact_point["d"].has(sp.Float)
