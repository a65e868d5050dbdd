# A robot or an air-bearing table with a MEMS gyro, accelerometer and magnetometer.
format: 1
frame: map
