"""A surrogate's behaviour as a few sentences.

`sample` draws its outcomes in states of its own runs, and describes those by `causes`. `fitting`
finds a small decision tree or a short formula for each outcome, and `distilling` words them.
"""
