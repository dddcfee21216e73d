"""Total variation, with rows split. The root holds the whole image, so only A costs rounds.

grid         the differences D of an image, and Poisson's equation in DᵀD
denoising    the prox of total variation
row_space    residuals and dual vectors, as the root can hold them without any row
certificate  a feasible dual vector and its flow, from ones that are nearly so
steps        primal-dual steps
method       the solver: spells of those steps, and the proof
"""
