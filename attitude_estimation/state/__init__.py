"""Private. The filter's state, assembled from the errors of the sensors and of the body.

Start with `blocks`. `layout` puts blocks in a row, `belief` is what filters hand each other,
`records` is what compiled code works on, and `storage` keeps what was learnt for the next run.
"""
