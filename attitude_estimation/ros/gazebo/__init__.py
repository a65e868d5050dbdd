"""Gazebo as the rigid body of a simulation. Start with `node`."""
