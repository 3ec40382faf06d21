"""Infer who lives where in the housing model, from prices and deals (Monti et al. 2023).

Start at `assimilation.estimate`. M1 to M13 are the paper's equations, which are written out in
`abms.models.housing_counts`. A class is an income class, and a deal is the sale of a home. The
*count model* tracks the number of residents per class, and the *first residents* are at step 0.
"""
