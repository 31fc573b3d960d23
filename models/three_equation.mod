// The three-equation New Keynesian model, whose shocks are identified by interest rate smoothing.
//
// From Fukač (2009), Impulse response identification in DSGE models, section 4, with the usual
// sign on the real rate. kappa stands for the slope that the paper builds from deep parameters.
// The calibration is its Table 1's first column, with smoothing and a demand shock added.
// WITHOUT="policy" or "demand" drops that shock and leaves output unobserved.
// The priors are illustrative.

@#ifndef WITHOUT
  @#define WITHOUT = "nothing"
@#endif

var pi x r;
varexo e_s e_d e_r;
parameters beta phi kappa phi_r phi_pi phi_x;

beta = 0.99; phi = 0.87; kappa = 0.65; phi_r = 0.5; phi_pi = 2.68; phi_x = 1.05;

model(linear);
  pi = beta*pi(+1) + kappa*x + e_s;
  x = x(+1) - (r - pi(+1))/phi + e_d;
  r = phi_r*r(-1) + (1 - phi_r)*(phi_pi*pi + phi_x*x) + e_r;
end;

shocks;
  var e_s; stderr 0.46;
@#if WITHOUT != "demand"
  var e_d; stderr 0.5;
@#endif
@#if WITHOUT != "policy"
  var e_r; stderr 0.95;
@#endif
end;

@#if WITHOUT == "nothing"
varobs pi x r;
@#else
varobs pi r;
@#endif

estimated_params;
  phi,    gamma_pdf, 1.5, 0.75;
  kappa,  gamma_pdf, 0.7, 0.4;
  phi_r,  beta_pdf,  0.5, 0.2;
  phi_pi, gamma_pdf, 2,   0.5;
  phi_x,  gamma_pdf, 0.7, 0.4;
  stderr e_s, inv_gamma_pdf, 0.5, 0.26;
@#if WITHOUT != "demand"
  stderr e_d, inv_gamma_pdf, 0.5, 0.26;
@#endif
@#if WITHOUT != "policy"
  stderr e_r, inv_gamma_pdf, 1, 0.52;
@#endif
end;
