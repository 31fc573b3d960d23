var y c r; varexo e u; parameters rho b mu;
rho = 0.5; b = 0.8; mu = 0.3;
model; log(y) = (1-rho)*mu + rho*log(y(-1)) + 0.1*log(y(-2)/y(-1)) + e; c = b*y + 0.2*c(+2)/y; r = 0.3*r(-1) + c(+1) + u; end;
initval; y=1; c=1; r=1; end;
shocks; var e; stderr 0.1; var u; stderr 0.3; corr e,u = 0.2; end;
steady;
varobs y r; estimated_params; rho, beta_pdf, 0.6, 0.1; b, normal_pdf, 0.7, 0.1; stderr e, inv_gamma_pdf, 0.1, 2; stderr y, inv_gamma_pdf, 0.05, 2; end; estimation(datafile=d,nograph,plot_priors=0,order=1,mh_replic=0);
