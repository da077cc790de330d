cmake_minimum_required(VERSION 3.16)
project(dcs_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
include(msg/messages.cmake)

# The generator installs a Python package of this name too. Ours goes in after it, to replace its __init__.py.
install(DIRECTORY dcs_ros DESTINATION "${PYTHON_INSTALL_DIR}" PATTERN __pycache__ EXCLUDE)
install(DIRECTORY action config msg DESTINATION "${PYTHON_INSTALL_DIR}/dcs_ros/share")
install(FILES pyproject.toml DESTINATION "${PYTHON_INSTALL_DIR}/dcs_ros/share")
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
install(PROGRAMS scripts/entry_point.py DESTINATION lib/${PROJECT_NAME} RENAME dcs)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  # The tests that need no extra, and show that the installed copy is whole and flies. scripts/test runs all.
  foreach(name installed compatibility cli launch)
    ament_add_pytest_test(${name} test/test_${name}.py
      ENV PYTEST_ADDOPTS=--override-ini=pythonpath=  # Keeps the source folder off the path.
      TIMEOUT 900
      WORKING_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
  endforeach()
endif()

ament_package()
