"""Samples in the order of their stamps, and results held back while a late one may change them.

Start with `timeline`.
"""
