cmake_minimum_required(VERSION 3.18...3.30)
project(gpuhermite LANGUAGES CXX)

option(GPUHERMITE_WERROR "Treat warnings as errors" OFF)
option(GPUHERMITE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
set(GPUHERMITE_INSTRUCTION_SETS "avx2;avx512" CACHE STRING "x86-64 modules beside the baseline")

if(MSVC)
  message(FATAL_ERROR "gpuhermite needs GCC 12 or later, or Clang: it uses their vector extensions")
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS kernels/cpu/*.cpp)

# Each instruction set is a module of its own, so that the linker can never pick an AVX copy of an
# inline function for code that runs without AVX.
function(add_cpu_module instruction_set)
  set(name _cpu_${instruction_set})
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
  target_compile_definitions(${name} PRIVATE GH_MODULE_NAME=${name})
  target_compile_options(${name} PRIVATE -Wall -Wextra -ffp-contract=fast -fno-math-errno
                                         -fno-trapping-math ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(GPUHERMITE_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(GPUHERMITE_SANITIZE)
    set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE -O1 -g1 ${sanitizers})
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION gpuhermite)
endfunction()

add_cpu_module(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(avx2_flags -mavx2 -mfma -mbmi -mbmi2)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC's generic tuning leaves chains of multiply-adds unfused.
    list(APPEND avx2_flags -mtune=haswell)
  endif()
  set(avx512_flags ${avx2_flags} -mavx512f -mavx512vl -mavx512bw -mavx512dq)
  foreach(instruction_set IN LISTS GPUHERMITE_INSTRUCTION_SETS)
    add_cpu_module(${instruction_set} ${${instruction_set}_flags})
  endforeach()
endif()

# CuPy compiles these on the user's machine.
install(DIRECTORY kernels DESTINATION gpuhermite PATTERN cpu EXCLUDE)
