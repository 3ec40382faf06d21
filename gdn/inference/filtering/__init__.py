"""Track any model's hidden state through a series of totals, with a particle filter.

`particles` runs one filter, and `assimilation` runs several and combines their results.
"""
