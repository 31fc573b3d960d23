// Kim (2003): two kinds of investment adjustment cost that a first-order solution cannot tell apart.
//
// As in Mutschler (2014), Identification of DSGE models: a comparison of methods and the effect of
// second order approximation, appendix E, with the steady state derived from the equations.
// theta is the multisectoral cost and phi the intertemporal one. The priors are illustrative.

var c i k a;
varexo e_a;
parameters alpha beta delta a0 theta phi;

alpha = 0.6; beta = 0.99; delta = 0.0125; a0 = 0.1; theta = 1; phi = 2;

model;
  # s = beta*delta*alpha/(1 - beta + delta*beta);
  # lambda = (1 - s)^theta/((1 + theta)*c^(1 + theta));
  # lambda_next = (1 - s)^theta/((1 + theta)*c(+1)^(1 + theta));

  lambda*(1 + theta)*(i/s)^theta*(i/(delta*k))^phi
    = beta*lambda_next*(1 + theta)*(alpha*a^(1 + theta)*k^(alpha*(1 + theta) - 1)
    + (1 - delta)*(i(+1)/(delta*k))^phi*(i(+1)/s)^theta);
  ((1 - s)*(c/(1 - s))^(1 + theta) + s*(i/s)^(1 + theta))^(1/(1 + theta)) = a(-1)*k(-1)^alpha;
  k = (delta*(i/delta)^(1 - phi) + (1 - delta)*k(-1)^(1 - phi))^(1/(1 - phi));
  a = a0 + e_a;
end;

steady_state_model;
  share = beta*delta*alpha/(1 - beta + delta*beta);
  a = a0;
  k = (delta/(share*a))^(1/(alpha - 1));
  i = delta*k;
  c = (1 - share)*a*k^alpha;
end;

shocks;
  var e_a; stderr 1;
  var c; stderr 1;
end;

varobs c i;

estimated_params;
  alpha, beta_pdf,  0.6,    0.05;
  beta,  beta_pdf,  0.99,   0.004;
  delta, beta_pdf,  0.0125, 0.004;
  a0,    gamma_pdf, 0.1,    0.02;
  theta, gamma_pdf, 1,      0.4;
  phi,   gamma_pdf, 2,      0.4;
  stderr e_a, inv_gamma_pdf, 1, 0.5;
  stderr c,   inv_gamma_pdf, 1, 0.5;
end;
