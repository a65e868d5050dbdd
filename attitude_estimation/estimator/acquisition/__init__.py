"""The attitude from nothing: a window of vectors, fitted from several starts.

Start with `hypotheses`.
"""
