"""Linear models, their information matrices, and the criteria that are functions of those.

The files of this folder share these symbols:

    w    (N,)       `weights`   the share of each of N candidates
    F_i  (r, m)     `factors`   the r observations of a run at candidate i, as linear functions of m parameters
    M    (m, m)                 the information matrix, sum_i w_i F_i' F_i + prior
    R    (m, rank)  `root`      a root of its inverse, R R' = M^-1; of a generalised inverse if M is singular
    K    (m, k)     `interest`  the functions K' theta that are to be estimated, with the covariance K' M^-1 K

All are held in the whitened basis of `_whitening.py`, and not in the user's parameters.
"""
