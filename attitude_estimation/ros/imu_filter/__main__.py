import sys

from attitude_estimation.ros.imu_filter import main

if __name__ == "__main__":
    sys.exit(main())
