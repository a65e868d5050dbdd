"""Topics, their messages as CDR, parameters and flow control. Start with `topics`."""
