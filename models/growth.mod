// The stochastic growth model with one shock and two observables: Komunjer and Ng's models I to III.
//
// From Komunjer and Ng (2009), Dynamic identification of DSGE models, section 5.1.
// VERSION=1 has log utility, 2 frees the curvature nu, and 3 adds the adjustment cost phi.
// The observables are log deviations from the steady state, so their means tell nothing.
// The priors are illustrative.

@#ifndef VERSION
  @#define VERSION = 3
@#endif

var C K z c k;
varexo e_z;
parameters alpha beta delta phi nu psi;

alpha = 0.36; beta = 0.95; delta = 0.025; psi = 0.85;
@#if VERSION == 1
nu = 1;
@#else
nu = 2;
@#endif
@#if VERSION == 3
phi = 0.03;
@#else
phi = 0;
@#endif

model;
  # growth = K/K(-1) - 1;
  # growth_next = K(+1)/K - 1;
  # capacity = exp(z)*K(-1)^alpha;
  # capacity_next = exp(z(+1))*K^alpha;

  C + K - (1 - delta)*K(-1) = capacity*(1 - phi/2*growth^2);
  C^(-nu)*(1 + capacity*phi*growth/K(-1)) = beta*C(+1)^(-nu)*(1 - delta
    + capacity_next/K*(alpha*(1 - phi/2*growth_next^2) + phi*growth_next*K(+1)/K));
  z = psi*z(-1) + e_z;
  c = log(C/steady_state(C));
  k = log(K/steady_state(K));
end;

steady_state_model;
  z = 0; c = 0; k = 0;
  K = (alpha/(1/beta - 1 + delta))^(1/(1 - alpha));
  C = K^alpha - delta*K;
end;

shocks;
  var e_z = 0.04;
end;

varobs k c;

estimated_params;
  alpha, beta_pdf, 0.36,  0.05;
  beta,  beta_pdf, 0.95,  0.02;
  delta, beta_pdf, 0.025, 0.01;
@#if VERSION == 3
  phi,   gamma_pdf, 0.05, 0.03;
@#endif
@#if VERSION != 1
  nu,    gamma_pdf, 2,    0.5;
@#endif
  psi,   beta_pdf, 0.8,   0.1;
  stderr e_z, inv_gamma_pdf, 0.2, 0.1;
end;
