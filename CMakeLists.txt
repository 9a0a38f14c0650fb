cmake_minimum_required(VERSION 3.18...3.30)
project(gpuhermite LANGUAGES CXX)

option(GPUHERMITE_WERROR "Treat warnings as errors" OFF)
option(GPUHERMITE_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
set(GPUHERMITE_MODULES "all" CACHE STRING
    "The instruction sets to build: all, or native for the fastest that this machine runs")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "gpuhermite needs GCC 12 or later, or Clang: it uses their vector "
                      "extensions. On Windows, set CXX=clang-cl and CMAKE_GENERATOR=Ninja")
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module
             ${SKBUILD_SABI_COMPONENT})
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

# `flags` is a list of further options for the compiler, and the other arguments are the sources.
function(add_module name flags)
  nanobind_add_module(${name} STABLE_ABI NOMINSIZE NB_SUPPRESS_WARNINGS NB_DOMAIN gpuhermite
                      ${ARGN})
  target_compile_definitions(${name} PRIVATE GH_MODULE_NAME=${name})
  set(options -Wall -Wextra -ffp-contract=fast -fno-math-errno -fno-trapping-math ${flags})
  if(MSVC)  # clang-cl takes Clang's own options only with this prefix
    list(TRANSFORM options PREPEND /clang:)
  endif()
  target_compile_options(${name} PRIVATE ${options})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(GPUHERMITE_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(GPUHERMITE_SANITIZE)
    set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE -O1 -g1 ${sanitizers})
    # Python has the run-time library loaded first, so Clang must not link its own copy.
    target_link_options(${name} PRIVATE ${sanitizers} $<$<CXX_COMPILER_ID:Clang>:-shared-libasan>)
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION gpuhermite)
endfunction()

set(instruction_sets baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  list(APPEND instruction_sets avx2)
  set(avx2_flags -mavx2 -mfma -mbmi -mbmi2)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC's generic tuning leaves chains of multiply-adds unfused.
    list(APPEND avx2_flags -mtune=haswell)
  endif()
  if(GPUHERMITE_MODULES STREQUAL "native")
    include(CheckCXXSourceRuns)
    check_cxx_source_runs("
      #include \"${CMAKE_CURRENT_SOURCE_DIR}/kernels/cpu/processor.h\"
      int main() { return !gh::cpu::has_avx2(); }" runs_avx2)
    if(runs_avx2)
      set(instruction_sets avx2)
    else()
      set(instruction_sets baseline)
    endif()
  endif()
endif()

add_module(_host "" kernels/cpu/bindings/host.cpp)
# Each instruction set is a module of its own, so that the linker can never pick an AVX copy of an
# inline function for code that runs without AVX.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS kernels/cpu/*.cpp)
list(FILTER sources EXCLUDE REGEX "/host\\.cpp$")
foreach(instruction_set IN LISTS instruction_sets)
  add_module(_cpu_${instruction_set} "${${instruction_set}_flags}" ${sources})
endforeach()

# CuPy compiles these on the user's machine.
install(DIRECTORY kernels DESTINATION gpuhermite PATTERN cpu EXCLUDE)
