"""Following any model's hidden state through a series of totals, with a particle filter.

`particles` runs one filter, and `assimilation` shares the particles among several and joins them.
"""
