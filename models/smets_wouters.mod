// Smets and Wouters (2007): the medium-scale US model, at the published posterior mean.
//
// "Shocks and Frictions in US Business Cycles: A Bayesian DSGE Approach", American Economic
// Review 97(3). The numbers in the comments are the paper's equations. Values and priors are those
// of its Tables 1A and 1B. As in its estimation, the risk-premium shock is scaled to enter the
// consumption equation with a coefficient of one. A name ending in _f belongs to the economy with
// flexible prices and wages and no mark-up shocks, whose output is potential output.
// The published estimates come from a k2 in (8) without the printed factor 1 + beta_g, and so does
// this file. AS_PRINTED=1 puts the factor in.

@#ifndef AS_PRINTED
  @#define AS_PRINTED = 0
@#endif

var y c i q ks k z rk mu_p pi w l r
    y_f c_f i_f q_f ks_f k_f z_f rk_f w_f l_f r_f
    a b g v m eps_p eps_w news_p news_w
    dy dc di dw hours inflation interest;

varexo e_a e_b e_g e_i e_r e_p e_w;

parameters varphi sigma_c h xi_w sigma_l xi_p iota_w iota_p psi Phi
           r_pi rho r_y r_dy pi_bar discount l_bar gamma_bar alpha
           rho_a rho_b rho_g rho_i rho_r rho_p rho_w ma_p ma_w rho_ga
           delta g_y lambda_w kimball_p kimball_w;

// Fixed in the paper.
delta = 0.025; g_y = 0.18; lambda_w = 1.5; kimball_p = 10; kimball_w = 10;

varphi = 5.74; sigma_c = 1.38; h = 0.71; xi_w = 0.70; sigma_l = 1.83; xi_p = 0.66;
iota_w = 0.58; iota_p = 0.24; psi = 0.54; Phi = 1.60;
r_pi = 2.04; rho = 0.81; r_y = 0.08; r_dy = 0.22;
pi_bar = 0.78; discount = 0.16; l_bar = 0.53; gamma_bar = 0.43; alpha = 0.19;
rho_a = 0.95; rho_b = 0.22; rho_g = 0.97; rho_i = 0.71; rho_r = 0.15; rho_p = 0.89; rho_w = 0.96;
ma_p = 0.69; ma_w = 0.84; rho_ga = 0.52;

model(linear);
  # gamma = 1 + gamma_bar/100;
  # beta = 1/(1 + discount/100);
  # beta_g = beta*gamma^(1 - sigma_c);

  // The steady state's ratios. The last is the wage bill, net of its mark-up, over consumption.
  # rental = gamma/beta_g - (1 - delta);
  # k_y = alpha/rental;
  # i_y = (gamma - 1 + delta)*k_y;
  # c_y = 1 - g_y - i_y;
  # z_y = rental*k_y;
  # wl_c = (1 - alpha)/(lambda_w*c_y);

  # c1 = (h/gamma)/(1 + h/gamma);
  # c2 = (sigma_c - 1)*wl_c/(sigma_c*(1 + h/gamma));
  # c3 = (1 - h/gamma)/((1 + h/gamma)*sigma_c);
  # i1 = 1/(1 + beta_g);
  # i2 = i1/(gamma^2*varphi);
  # q1 = (1 - delta)/(rental + 1 - delta);
  # z1 = (1 - psi)/psi;
  # k1 = (1 - delta)/gamma;
@#if AS_PRINTED
  # k2 = (1 - k1)/i2;
@#else
  # k2 = (1 - k1)*i1/i2;
@#endif
  # pi1 = iota_p/(1 + beta_g*iota_p);
  # pi2 = beta_g/(1 + beta_g*iota_p);
  # pi3 = (1 - beta_g*xi_p)*(1 - xi_p)/((1 + beta_g*iota_p)*xi_p*((Phi - 1)*kimball_p + 1));
  # w2 = (1 + beta_g*iota_w)*i1;
  # w3 = iota_w*i1;
  # w4 = i1*(1 - beta_g*xi_w)*(1 - xi_w)/(xi_w*((lambda_w - 1)*kimball_w + 1));

  y = c_y*c + i_y*i + z_y*z + g;                                                  // (1)
  c = c1*c(-1) + (1 - c1)*c(+1) + c2*(l - l(+1)) - c3*(r - pi(+1)) + b;           // (2)
  i = i1*i(-1) + (1 - i1)*i(+1) + i2*q + v;                                       // (3)
  q = q1*q(+1) + (1 - q1)*rk(+1) - (r - pi(+1)) + b/c3;                           // (4)
  y = Phi*(alpha*ks + (1 - alpha)*l + a);                                         // (5)
  ks = k(-1) + z;                                                                 // (6)
  z = z1*rk;                                                                      // (7)
  k = k1*k(-1) + (1 - k1)*i + k2*v;                                               // (8)
  mu_p = alpha*(ks - l) + a - w;                                                  // (9)
  pi = pi1*pi(-1) + pi2*pi(+1) - pi3*mu_p + eps_p;                                // (10)
  rk = -(ks - l) + w;                                                             // (11)
  w = i1*w(-1) + (1 - i1)*(w(+1) + pi(+1)) - w2*pi + w3*pi(-1)                    // (12), (13)
      - w4*(w - sigma_l*l - (c - (h/gamma)*c(-1))/(1 - h/gamma)) + eps_w;
  r = rho*r(-1) + (1 - rho)*(r_pi*pi + r_y*(y - y_f))                             // (14)
      + r_dy*(y - y_f - (y(-1) - y_f(-1))) + m;

  y_f = c_y*c_f + i_y*i_f + z_y*z_f + g;
  c_f = c1*c_f(-1) + (1 - c1)*c_f(+1) + c2*(l_f - l_f(+1)) - c3*r_f + b;
  i_f = i1*i_f(-1) + (1 - i1)*i_f(+1) + i2*q_f + v;
  q_f = q1*q_f(+1) + (1 - q1)*rk_f(+1) - r_f + b/c3;
  y_f = Phi*(alpha*ks_f + (1 - alpha)*l_f + a);
  ks_f = k_f(-1) + z_f;
  z_f = z1*rk_f;
  k_f = k1*k_f(-1) + (1 - k1)*i_f + k2*v;
  w_f = alpha*(ks_f - l_f) + a;
  rk_f = -(ks_f - l_f) + w_f;
  w_f = sigma_l*l_f + (c_f - (h/gamma)*c_f(-1))/(1 - h/gamma);

  a = rho_a*a(-1) + e_a;
  b = rho_b*b(-1) + e_b;
  g = rho_g*g(-1) + e_g + rho_ga*e_a;
  v = rho_i*v(-1) + e_i;
  m = rho_r*m(-1) + e_r;
  eps_p = rho_p*eps_p(-1) + news_p - ma_p*news_p(-1);
  eps_w = rho_w*eps_w(-1) + news_w - ma_w*news_w(-1);
  news_p = e_p;
  news_w = e_w;

  dy = gamma_bar + y - y(-1);                                                     // (15)
  dc = gamma_bar + c - c(-1);
  di = gamma_bar + i - i(-1);
  dw = gamma_bar + w - w(-1);
  hours = l_bar + l;
  inflation = pi_bar + pi;
  interest = 100*((1 + pi_bar/100)*gamma/beta_g - 1) + r;
end;

steady_state_model;
  dy = gamma_bar;
  dc = gamma_bar;
  di = gamma_bar;
  dw = gamma_bar;
  hours = l_bar;
  inflation = pi_bar;
  interest = 100*((1 + pi_bar/100)*(1 + discount/100)*(1 + gamma_bar/100)^sigma_c - 1);
end;

shocks;
  var e_a; stderr 0.45;
  var e_b; stderr 0.23;
  var e_g; stderr 0.53;
  var e_i; stderr 0.45;
  var e_r; stderr 0.24;
  var e_p; stderr 0.14;
  var e_w; stderr 0.24;
end;

varobs dy dc di dw hours inflation interest;

estimated_params;
  varphi,    normal_pdf, 4,     1.5;
  sigma_c,   normal_pdf, 1.5,   0.375;
  h,         beta_pdf,   0.7,   0.1;
  xi_w,      beta_pdf,   0.5,   0.1;
  sigma_l,   normal_pdf, 2,     0.75;
  xi_p,      beta_pdf,   0.5,   0.1;
  iota_w,    beta_pdf,   0.5,   0.15;
  iota_p,    beta_pdf,   0.5,   0.15;
  psi,       beta_pdf,   0.5,   0.15;
  Phi,       normal_pdf, 1.25,  0.125;
  r_pi,      normal_pdf, 1.5,   0.25;
  rho,       beta_pdf,   0.75,  0.1;
  r_y,       normal_pdf, 0.125, 0.05;
  r_dy,      normal_pdf, 0.125, 0.05;
  pi_bar,    gamma_pdf,  0.625, 0.1;
  discount,  gamma_pdf,  0.25,  0.1;
  l_bar,     normal_pdf, 0,     2;
  gamma_bar, normal_pdf, 0.4,   0.1;
  alpha,     normal_pdf, 0.3,   0.05;
  rho_a,     beta_pdf,   0.5,   0.2;
  rho_b,     beta_pdf,   0.5,   0.2;
  rho_g,     beta_pdf,   0.5,   0.2;
  rho_i,     beta_pdf,   0.5,   0.2;
  rho_r,     beta_pdf,   0.5,   0.2;
  rho_p,     beta_pdf,   0.5,   0.2;
  rho_w,     beta_pdf,   0.5,   0.2;
  ma_p,      beta_pdf,   0.5,   0.2;
  ma_w,      beta_pdf,   0.5,   0.2;
  rho_ga,    normal_pdf, 0.5,   0.25;
  stderr e_a, inv_gamma_pdf, 0.1, 2;
  stderr e_b, inv_gamma_pdf, 0.1, 2;
  stderr e_g, inv_gamma_pdf, 0.1, 2;
  stderr e_i, inv_gamma_pdf, 0.1, 2;
  stderr e_r, inv_gamma_pdf, 0.1, 2;
  stderr e_p, inv_gamma_pdf, 0.1, 2;
  stderr e_w, inv_gamma_pdf, 0.1, 2;
end;
