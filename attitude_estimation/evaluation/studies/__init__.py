"""Private. The experiments of `reproduce`: each module named here has a function of that name."""

STUDIES = {
    "challa": "Convergence from a magnetometer and a gyro: Figures 8 and 11 to 13",
    "mcclure": "Three filters on a gyro and a star tracker: Table 1",
    "sekhavat": "No gyro: in orbit, in random tumbles, and on an air-bearing table",
    "lam": "Gyro errors in fast slews, banks of filters, noise identification",
    "faults": "Every filter under random mixes of faults",
    "robots": "Rovers, hand-held devices and drones under the faults of real drivers",
    "cubesat": "A 3U CubeSat in closed loop on its own estimate, through the loss of its gyro",
    "crassidis": "Magnetometer calibration without attitude: Table 1 and Figure 1",
}
