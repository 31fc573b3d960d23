// The neoclassical growth model in logs, observed through output and noisy consumption.
//
// As in Mutschler (2014), Identification of DSGE models: a comparison of methods and the effect of
// second order approximation, appendix E. The priors are illustrative.

var c y k a;
varexo e_a;
parameters alpha rho beta delta gamma;

alpha = 0.3; rho = 0.9; beta = 0.95; delta = 1; gamma = 2;

model;
  y = a(-1) + alpha*k(-1);
  exp(k) = (1 - delta)*exp(k(-1)) + exp(y) - exp(c);
  exp(-gamma*c) = beta*exp(-gamma*c(+1))*(alpha*exp(a + (alpha - 1)*k) + 1 - delta);
  a = rho*a(-1) + e_a;
end;

steady_state_model;
  a = 0;
  k = log((1/beta + delta - 1)/alpha)/(alpha - 1);
  y = alpha*k;
  c = log(exp(y) - delta*exp(k));
end;

shocks;
  var e_a; stderr 1;
  var c; stderr 1;
end;

varobs c y;

estimated_params;
  alpha, beta_pdf,  0.3,  0.05;
  rho,   beta_pdf,  0.8,  0.1;
  beta,  beta_pdf,  0.95, 0.02;
  delta, normal_pdf, 0.9, 0.1;
  gamma, gamma_pdf, 2,    0.5;
  stderr e_a, inv_gamma_pdf, 1, 0.5;
  stderr c,   inv_gamma_pdf, 1, 0.5;
end;
