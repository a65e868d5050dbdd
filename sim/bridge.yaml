# ros_gz_bridge: what crosses between Gazebo and the `gazebo` node. ROS names are relative, so
# they follow the namespace. The service /world/orbit/control is bridged on the command line.
- ros_topic_name: gazebo/imu
  gz_topic_name: /spacecraft/imu
  ros_type_name: sensor_msgs/msg/Imu
  gz_type_name: gz.msgs.IMU
  direction: GZ_TO_ROS

- ros_topic_name: gazebo/wrench
  gz_topic_name: /world/orbit/wrench
  ros_type_name: ros_gz_interfaces/msg/EntityWrench
  gz_type_name: gz.msgs.EntityWrench
  direction: ROS_TO_GZ

- ros_topic_name: gazebo/wheel_x
  gz_topic_name: /model/spacecraft/joint/wheel_x_joint/cmd_force
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ

- ros_topic_name: gazebo/wheel_y
  gz_topic_name: /model/spacecraft/joint/wheel_y_joint/cmd_force
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ

- ros_topic_name: gazebo/wheel_z
  gz_topic_name: /model/spacecraft/joint/wheel_z_joint/cmd_force
  ros_type_name: std_msgs/msg/Float64
  gz_type_name: gz.msgs.Double
  direction: ROS_TO_GZ
