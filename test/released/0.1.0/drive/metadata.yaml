rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 1975000000
  files:
  - duration:
      nanoseconds: 1975000000
    message_count: 218
    path: drive.mcap
    starting_time:
      nanoseconds_since_epoch: 0
  message_count: 218
  relative_file_paths:
  - drive.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 0
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 80
    topic_metadata:
      name: /odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 40
    topic_metadata:
      name: /cmd_vel_policy
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/Twist
      type_description_hash: 
        RIHS01_9c45bf16fe0983d80e3cfe750d6835843d265a9a6c46bd2e609fcddde6fb8d2a
  - message_count: 4
    topic_metadata:
      name: /reach_monitor/verdict
      offered_qos_profiles: ''
      serialization_format: cdr
      type: reach_monitor/msg/Verdict
      type_description_hash: 
        RIHS01_0fd92a0aa6e1e1ea125b1f587aa187557aac3561e5892eb3d9e2ac620e87e107
  - message_count: 4
    topic_metadata:
      name: /reach_monitor/tube
      offered_qos_profiles: ''
      serialization_format: cdr
      type: reach_monitor/msg/Tube
      type_description_hash: 
        RIHS01_eec89348532a8b8e620ad306961826b8d1b7f9b4c0b4463aa4af1f1e3da067a2
  - message_count: 2
    topic_metadata:
      name: /reach_monitor/markers
      offered_qos_profiles: ''
      serialization_format: cdr
      type: visualization_msgs/msg/MarkerArray
      type_description_hash: 
        RIHS01_86cb8800b6fb05b5eff1abd7a56f62a5641d3ae9a1c29e78e67e704f1d067dcf
  - message_count: 4
    topic_metadata:
      name: /reach_monitor/mode
      offered_qos_profiles: ''
      serialization_format: cdr
      type: reach_monitor/msg/Mode
      type_description_hash: 
        RIHS01_454c3d33c9bbde59aeb5dadbf9d7db2de66ea04d77b9427a9decc3227bed4118
  - message_count: 4
    topic_metadata:
      name: /state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: reach_monitor/msg/State
      type_description_hash: 
        RIHS01_80f397f5a4f224d8d49d18c8e9a21e064a6c0a8aa616595687f5f2f773cd9ea5
  - message_count: 80
    topic_metadata:
      name: /cmd_vel
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/Twist
      type_description_hash: 
        RIHS01_9c45bf16fe0983d80e3cfe750d6835843d265a9a6c46bd2e609fcddde6fb8d2a
  version: 8
