"""``python -m attitude_estimation.ros NODE --ros-args ...``: a node without an installation."""

import sys

from attitude_estimation.ros.executables import run_node
from attitude_estimation.ros.launching.graph import NODES

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in NODES:
        print(f"Error: name one of these nodes: {', '.join(NODES)}.", file=sys.stderr)
        sys.exit(2)
    sys.exit(run_node(sys.argv[1], sys.argv[1:]))
