# find_package(modulopt), with -Dmodulopt_DIR=$(modulopt config --cmake-dir). Its targets are
#
#   modulopt::modulopt  the library and modulopt.h, for C and C++, and for callers of m1qn3
#   modulopt::fortran   that and the module modulopt, if the project has Fortran

if(NOT EXISTS "${CMAKE_CURRENT_LIST_DIR}/libmodulopt.so")
  set(modulopt_FOUND FALSE)
  set(modulopt_NOT_FOUND_MESSAGE "libmodulopt was not built. `modulopt config --libs` says what to do.")
  return()
endif()

if(NOT TARGET modulopt::modulopt)
  add_library(modulopt::modulopt SHARED IMPORTED)
  set_target_properties(modulopt::modulopt PROPERTIES
    IMPORTED_LOCATION "${CMAKE_CURRENT_LIST_DIR}/libmodulopt.so"
    IMPORTED_SONAME libmodulopt.so
    INTERFACE_INCLUDE_DIRECTORIES "${CMAKE_CURRENT_LIST_DIR}")
endif()

# A compiled module serves only the compiler that made it, so the project builds its own.
if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET modulopt::fortran)
  add_library(modulopt_fortran STATIC EXCLUDE_FROM_ALL "${CMAKE_CURRENT_LIST_DIR}/modulopt.f90")
  set_target_properties(modulopt_fortran PROPERTIES
    Fortran_MODULE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/modulopt_module"
    POSITION_INDEPENDENT_CODE ON)
  target_include_directories(modulopt_fortran PUBLIC "${CMAKE_CURRENT_BINARY_DIR}/modulopt_module")
  target_link_libraries(modulopt_fortran PUBLIC modulopt::modulopt)
  add_library(modulopt::fortran ALIAS modulopt_fortran)
endif()
