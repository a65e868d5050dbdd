"""Speed and accuracy beside other packages. Each module with a `run` is one benchmark."""
