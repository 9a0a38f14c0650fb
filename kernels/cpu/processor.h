// Asking the processor which instructions it has, so that Python can choose a module of kernels.
// The build asks too, to leave out the modules that it cannot run.
#pragma once

#if defined(__x86_64__)
#include <cpuid.h>
#endif

namespace gh::cpu {

// Tells whether the AVX2 module can run, which also needs FMA and BMI. __builtin_cpu_supports would
// need a run-time library that clang-cl does not link.
inline bool has_avx2() {
#if defined(__x86_64__)
  unsigned a, b, c, d;
  const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
  if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return false;
  constexpr unsigned kSavedVectors = 6;  // the system keeps both halves of each register
  __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  if (!has(a, kSavedVectors)) return false;
  return __get_cpuid_count(7, 0, &a, &b, &c, &d) && has(b, bit_AVX2 | bit_BMI | bit_BMI2);
#else
  return false;
#endif
}

}  // namespace gh::cpu
