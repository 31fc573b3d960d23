// An and Schorfheide (2007) with spillovers between the shocks: it has a distant twin.
// The calibration is Table 1 of Kociecki and Kolasa, "A framework to analyze
// identification in DSGE models". The priors are ours.
var R x pi z g;
varexo e_z e_g e_m;
parameters tau beta kappa psi1 psi2 rho_m rho_z rho_zg rho_g rho_gz;

tau = 2; beta = 0.9975; kappa = 0.33; psi1 = 1.5; psi2 = 0.125;
rho_m = 0.75; rho_z = 0.9; rho_g = 0.95; rho_zg = 0.1; rho_gz = -0.075;

model(linear);
  z = rho_z*z(-1) + rho_zg*g(-1) + e_z;
  g = rho_g*g(-1) + rho_gz*z(-1) + e_g;
  x = x(+1) + g - g(+1) - (R - pi(+1) - z(+1))/tau;
  pi = beta*pi(+1) + kappa*(x - g);
  R = rho_m*R(-1) + (1 - rho_m)*(psi1*pi + psi2*(x - g)) + e_m;
end;

shocks;
  var e_z; stderr 0.3;
  var e_g; stderr 0.6;
  var e_m; stderr 0.2;
end;

varobs R x pi;

estimated_params;
  tau,   gamma_pdf, 2,   0.5;
  beta,  beta_pdf,  0.96, 0.025;
  kappa, gamma_pdf, 0.3, 0.1;
  psi1,  gamma_pdf, 1.5, 0.25;
  psi2,  gamma_pdf, 0.5, 0.25;
  rho_m, beta_pdf,  0.5, 0.2;
  rho_z, beta_pdf,  0.66, 0.15;
  rho_zg, normal_pdf, 0, 0.1;
  rho_g, beta_pdf,  0.8, 0.1;
  rho_gz, normal_pdf, 0, 0.1;
  stderr e_z, inv_gamma_pdf, 0.5, 0.26;
  stderr e_g, inv_gamma_pdf, 1.0, 0.52;
  stderr e_m, inv_gamma_pdf, 0.4, 0.21;
end;
