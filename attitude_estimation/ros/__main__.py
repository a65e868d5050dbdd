"""``python -m attitude_estimation.ros NODE --ros-args ...``: a node without an installation."""

import sys

from attitude_estimation.ros.executables import named, run_node

if __name__ == "__main__":
    sys.exit(run_node(lambda: named("".join(sys.argv[1:2])), sys.argv[1:]))
