# Builds the examples against an installed halfcast; name its prefix in CMAKE_PREFIX_PATH.
cmake_minimum_required(VERSION 3.20)
project(halfcast_examples LANGUAGES C CXX)

set(CMAKE_C_STANDARD 99)
set(CMAKE_CXX_STANDARD 11)
find_package(halfcast 0.1 REQUIRED)

foreach(linkage shared static)
  add_executable(weights_${linkage} weights.c)
  target_link_libraries(weights_${linkage} PRIVATE halfcast::${linkage})
  add_executable(texture_${linkage} texture.cpp)
  target_link_libraries(texture_${linkage} PRIVATE halfcast::${linkage})
endforeach()
