// An and Schorfheide (2007) on US output growth, inflation and the interest rate, 1983-2007.
// Log-linear and in percent. The data derive from the public-domain macrodata set of statsmodels.
var y pi R g z
    YGR  (long_name='output growth per head, percent a quarter')
    INFL (long_name='inflation, percent a year')
    INT  (long_name='Treasury bill rate, percent a year');
varexo e_z e_g e_m;
parameters tau kappa psi1 psi2 rho_m rho_z rho_g r_a pi_a gamma_q;

tau = 2; kappa = 0.33; psi1 = 1.5; psi2 = 0.125;
rho_m = 0.75; rho_z = 0.9; rho_g = 0.95;
r_a = 1; pi_a = 3.2; gamma_q = 0.55;

model(linear);
  #beta = 1/(1 + r_a/400);
  z = rho_z*z(-1) + e_z;
  g = rho_g*g(-1) + e_g;
  y = y(+1) + g - g(+1) - (R - pi(+1) - z(+1))/tau;
  pi = beta*pi(+1) + kappa*(y - g);
  R = rho_m*R(-1) + (1 - rho_m)*(psi1*pi + psi2*(y - g)) + e_m;
  YGR = gamma_q + y - y(-1) + z;
  INFL = pi_a + 4*pi;
  INT = pi_a + r_a + 4*gamma_q + 4*R;
end;

steady_state_model;
  YGR = gamma_q;
  INFL = pi_a;
  INT = pi_a + r_a + 4*gamma_q;
end;

shocks;
  var e_z; stderr 0.3;
  var e_g; stderr 0.6;
  var e_m; stderr 0.2;
end;

varobs YGR INFL INT;

estimated_params;
  tau,     gamma_pdf,  2,    0.5;
  kappa,   gamma_pdf,  0.3,  0.1;
  psi1,    gamma_pdf,  1.5,  0.25;
  psi2,    gamma_pdf,  0.5,  0.25;
  rho_m,   beta_pdf,   0.5,  0.2;
  rho_z,   beta_pdf,   0.66, 0.15;
  rho_g,   beta_pdf,   0.8,  0.1;
  r_a,     gamma_pdf,  0.8,  0.5;
  pi_a,    gamma_pdf,  4,    2;
  gamma_q, normal_pdf, 0.4,  0.2;
  stderr e_z, inv_gamma_pdf, 0.5, 0.26;
  stderr e_g, inv_gamma_pdf, 1.0, 0.52;
  stderr e_m, inv_gamma_pdf, 0.4, 0.21;
end;

estimation(datafile='an_schorfheide_us.csv');
