cmake_minimum_required(VERSION 3.16)
project(reach_monitor)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Box.msg
  msg/Mode.msg
  msg/State.msg
  msg/Tube.msg
  msg/Verdict.msg
  DEPENDENCIES builtin_interfaces std_msgs
)

# The message generator installs a Python package of this name, with an empty __init__.py. Its
# rules are added by ament_package(), so the source is installed after that call, over them.
ament_get_python_install_dir(python_dir)
install(DIRECTORY config gazebo launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
foreach(node arbiter monitor policy simulator)
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${node})
endforeach()
install(PROGRAMS scripts/bin/reach-monitor DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()

install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY msg/ DESTINATION ${python_dir}/${PROJECT_NAME}/definitions)
