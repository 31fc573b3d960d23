// An and Schorfheide (2007), nonlinear, observed through output growth, inflation and the interest rate.
//
// As in Mutschler (2014), Identification of DSGE models: a comparison of methods and the effect of
// second order approximation, appendix E. Variables are log deviations from the steady state.
// The priors are illustrative.

var c y dy pi R g z YGR INFL INT;
varexo e_z e_g e_m;
parameters tau kappa psi1 psi2 rho_m rho_g rho_z r_A pi_A gamma_Q nu c_y;

tau = 2; kappa = 0.33; psi1 = 1.5; psi2 = 0.125; rho_m = 0.75; rho_g = 0.95; rho_z = 0.9;
r_A = 1; pi_A = 3.2; gamma_Q = 0.55; nu = 0.1; c_y = 0.85;

model;
  # beta = 1/(1 + r_A/400);
  # pibar = 1 + pi_A/400;
  # phi = tau*(1 - nu)/(nu*kappa*pibar^2);

  (1 - nu)/(nu*phi*pibar^2)*(exp(tau*c) - 1)
    = (exp(pi) - 1)*((1 - 1/(2*nu))*exp(pi) + 1/(2*nu))
    - beta*(exp(pi(+1)) - 1)*exp(-tau*c(+1) + tau*c + dy(+1) + pi(+1));
  1 = exp(-tau*c(+1) + tau*c + R - rho_z*z - pi(+1));
  exp(c - y) = exp(-g) - phi*pibar^2/(2*c_y)*(exp(pi) - 1)^2;
  R = rho_m*R(-1) + (1 - rho_m)*(psi1*pi + psi2*(y - g)) + e_m;
  dy = y - y(-1);
  g = rho_g*g(-1) + e_g;
  z = rho_z*z(-1) + e_z;

  YGR = gamma_Q + 100*(dy + z);
  INFL = pi_A + 400*pi;
  INT = pi_A + r_A + 4*gamma_Q + 400*R;
end;

steady_state_model;
  c = 0; y = 0; dy = 0; pi = 0; R = 0; g = 0; z = 0;
  YGR = gamma_Q;
  INFL = pi_A;
  INT = pi_A + r_A + 4*gamma_Q;
end;

shocks;
  var e_z; stderr 0.003;
  var e_g; stderr 0.006;
  var e_m; stderr 0.002;
end;

varobs YGR INFL INT;

estimated_params;
  tau,     gamma_pdf,  2,    0.5;
  kappa,   gamma_pdf,  0.3,  0.1;
  psi1,    gamma_pdf,  1.5,  0.25;
  psi2,    gamma_pdf,  0.5,  0.25;
  rho_m,   beta_pdf,   0.5,  0.2;
  rho_g,   beta_pdf,   0.8,  0.1;
  rho_z,   beta_pdf,   0.66, 0.15;
  r_A,     gamma_pdf,  0.8,  0.5;
  pi_A,    gamma_pdf,  4,    2;
  gamma_Q, normal_pdf, 0.4,  0.2;
  nu,      beta_pdf,   0.1,  0.05;
  c_y,     beta_pdf,   0.85, 0.1;
  stderr e_z, inv_gamma_pdf, 0.005, 0.0026;
  stderr e_g, inv_gamma_pdf, 0.01,  0.0052;
  stderr e_m, inv_gamma_pdf, 0.004, 0.0021;
end;
