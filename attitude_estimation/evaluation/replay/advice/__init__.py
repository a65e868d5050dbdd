"""The error model that a log asks for: which blocks, and how large. It needs no truth.

`candidates` lists what may be wrong, `likelihood` runs the filter to judge some settings, and
`search` chooses. Start there. `wording` says what it found.
"""
