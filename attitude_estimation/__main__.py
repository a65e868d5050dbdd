"""``python -m attitude_estimation``."""

import sys

from attitude_estimation.cli import main

if __name__ == "__main__":
    sys.exit(main())
