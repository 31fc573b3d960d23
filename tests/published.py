"""An-Schorfheide's reference values: a closed-form likelihood, and 6 million Metropolis steps."""

LOG_LIKELIHOOD, LOG_PRIOR = -227.22870679, 2.74585969
RULE = {"psi1", "psi2", "rho_m", "stderr_e_m"}
#: Mean and sd on the reference sample.
POSTERIOR = {
    "tau": (1.488, 0.312),
    "kappa": (0.3308, 0.0464),
    "psi1": (1.463, 0.108),
    "psi2": (0.476, 0.219),
    "rho_m": (0.7596, 0.0237),
    "rho_z": (0.9339, 0.0150),
    "rho_g": (0.9489, 0.0158),
    "stderr_e_z": (0.2331, 0.0340),
    "stderr_e_g": (0.5476, 0.0275),
    "stderr_e_m": (0.1968, 0.0120),
}
INFORMATION = {
    "tau": 0.00936,
    "kappa": 1.327,
    "rho_z": 5.753,
    "rho_g": 10.256,
    "stderr_e_z": 0.5657,
    "stderr_e_g": 5.556,
}
FLOORS = {"psi1": 0.0981, "psi2": 0.1703, "rho_m": 0.00947, "stderr_e_m": 0.00253}
#: With spillovers. The other parameters do not move.
TWIN = {
    "beta": 0.937234,
    "kappa": 0.351006,
    "psi1": 1.475643,
    "psi2": 0.141506,
    "rho_z": 0.902016,
    "rho_zg": 0.118444,
    "rho_g": 0.947984,
    "rho_gz": -0.062504,
    "stderr_e_z": 0.308132,
    "stderr_e_g": 0.521841,
}
