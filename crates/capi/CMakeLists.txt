# Builds the C library with Cargo, and installs it with its header, pkg-config file and CMake package.
cmake_minimum_required(VERSION 3.20)

cmake_path(SET workspace NORMALIZE "${CMAKE_CURRENT_SOURCE_DIR}/../..")
file(STRINGS "${workspace}/Cargo.toml" version REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version}")
project(halfcast VERSION ${version} LANGUAGES C)

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
find_program(CARGO cargo REQUIRED)
set(HALFCAST_PROFILE release CACHE STRING "Cargo's profile")
set(HALFCAST_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Cargo's target directory")

string(REGEX REPLACE "^dev$" "debug" folder "${HALFCAST_PROFILE}")
set(built "${HALFCAST_TARGET_DIR}/${folder}")
set(static "${CMAKE_STATIC_LIBRARY_PREFIX}halfcast_c${CMAKE_STATIC_LIBRARY_SUFFIX}")
set(shared "${CMAKE_SHARED_LIBRARY_PREFIX}halfcast_c${CMAKE_SHARED_LIBRARY_SUFFIX}")
set(shared_dir "${CMAKE_INSTALL_LIBDIR}")

# system_libraries are those that Rust's standard library needs when it is linked statically.
if(WIN32)
  set(shared halfcast_c.dll)
  set(shared_dir "${CMAKE_INSTALL_BINDIR}")
  set(import "${CMAKE_STATIC_LIBRARY_PREFIX}${shared}${CMAKE_STATIC_LIBRARY_SUFFIX}")
  set(system_libraries ntdll userenv ws2_32 dbghelp)
  install(FILES "${built}/${import}" TYPE LIB)
elseif(APPLE)
  set(rustc_flags "-Clink-arg=-Wl,-install_name,@rpath/${shared}")
  set(system_libraries m)
else()
  set(rustc_flags "-Clink-arg=-Wl,-soname,${shared}")
  set(system_libraries pthread ${CMAKE_DL_LIBS} m)
endif()

add_custom_target(halfcast_c ALL
  COMMAND "${CARGO}" rustc --locked --package halfcast-capi --profile "${HALFCAST_PROFILE}"
          --target-dir "${HALFCAST_TARGET_DIR}" -- ${rustc_flags}
  WORKING_DIRECTORY "${workspace}" USES_TERMINAL VERBATIM)

# Both package files find the prefix from their own place, so an installed tree can be moved.
set(pkgconfig_dir "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/halfcast")
foreach(dir LIBDIR INCLUDEDIR)
  file(RELATIVE_PATH pkgconfig_${dir}
       "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_FULL_${dir}}")
  string(REGEX REPLACE "/$" "" pkgconfig_${dir} "${pkgconfig_${dir}}")
endforeach()
list(JOIN system_libraries " -l" system_flags)
configure_file(package/halfcast.pc.in halfcast.pc @ONLY)
configure_package_config_file(package/halfcast-config.cmake.in halfcast-config.cmake
  INSTALL_DESTINATION "${package_dir}"
  PATH_VARS CMAKE_INSTALL_INCLUDEDIR CMAKE_INSTALL_LIBDIR shared_dir)
write_basic_package_version_file(halfcast-config-version.cmake COMPATIBILITY SameMajorVersion)

install(FILES include/halfcast.h TYPE INCLUDE)
install(FILES "${built}/${static}" TYPE LIB)
install(PROGRAMS "${built}/${shared}" DESTINATION "${shared_dir}")
install(FILES "${PROJECT_BINARY_DIR}/halfcast.pc" DESTINATION "${pkgconfig_dir}")
install(FILES "${PROJECT_BINARY_DIR}/halfcast-config.cmake"
              "${PROJECT_BINARY_DIR}/halfcast-config-version.cmake" DESTINATION "${package_dir}")
