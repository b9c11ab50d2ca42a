"""The Gibbs sampler. `chain` shows one iteration of the paper's three steps:

A. Draw the scores that are not fixed, given the parameters: `cells`, with the compiled loops of `kernels`.
B. Draw the parameters, given the scores: one module of `structures` for each model.
C. Map scores back to values: `predictive`.
"""
