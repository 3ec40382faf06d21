"""Who lives where, from prices and deals (Monti et al. 2023).

Start at `assimilation.estimate`. M1 to M13 are the paper's equations, which are written out in
`abms.models.housing_counts`. A class is an income class.
"""
