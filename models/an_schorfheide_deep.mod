// An and Schorfheide (2007), log-linear, with the deep parameters behind the Phillips curve's slope.
//
// As in Kocięcki and Kolasa (2013), Global identification of linearized DSGE models, section 6,
// with the calibration of its Table 1. The priors are illustrative.
// AR_POLICY_SHOCK=1 replaces interest rate smoothing by an autoregressive policy shock.

@#ifndef AR_POLICY_SHOCK
  @#define AR_POLICY_SHOCK = 0
@#endif

var R x pi z g;
@#if AR_POLICY_SHOCK
var m;
@#endif
varexo e_z e_g e_m;
parameters tau beta nu phi pibar psi1 psi2 rho_m rho_z rho_g;

tau = 2; beta = 0.9975; nu = 0.1; phi = 53.68; pibar = 1.008;
psi1 = 1.5; psi2 = 0.125; rho_m = 0.75; rho_z = 0.9; rho_g = 0.95;

model(linear);
  # kappa = tau*(1 - nu)/(nu*pibar^2*phi);
  z = rho_z*z(-1) + e_z;
  g = rho_g*g(-1) + e_g;
  x = x(+1) + g - g(+1) - (R - pi(+1) - z(+1))/tau;
  pi = beta*pi(+1) + kappa*(x - g);
@#if AR_POLICY_SHOCK
  R = psi1*pi + psi2*(x - g) + m;
  m = rho_m*m(-1) + e_m;
@#else
  R = rho_m*R(-1) + (1 - rho_m)*(psi1*pi + psi2*(x - g)) + e_m;
@#endif
end;

shocks;
  var e_z; stderr 0.003;
  var e_g; stderr 0.006;
  var e_m; stderr 0.002;
end;

varobs R x pi;

estimated_params;
  tau,   gamma_pdf, 2,     0.5;
  beta,  beta_pdf,  0.995, 0.002;
  nu,    beta_pdf,  0.1,   0.03;
  phi,   gamma_pdf, 55,    15;
  pibar, gamma_pdf, 1.008, 0.004;
  psi1,  gamma_pdf, 1.5,   0.25;
  psi2,  gamma_pdf, 0.5,   0.25;
  rho_m, beta_pdf,  0.5,   0.2;
  rho_z, beta_pdf,  0.66,  0.15;
  rho_g, beta_pdf,  0.8,   0.1;
  stderr e_z, inv_gamma_pdf, 0.005, 0.0026;
  stderr e_g, inv_gamma_pdf, 0.01,  0.0052;
  stderr e_m, inv_gamma_pdf, 0.004, 0.0021;
end;
