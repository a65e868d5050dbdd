"""The compiled loop over ordered samples, with its gate and its recovery. Start with `loop`."""
