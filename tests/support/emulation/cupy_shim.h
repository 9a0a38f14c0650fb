// What CuPy's own kernels expect of the CUDA headers.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#include <complex>
#include <initializer_list>
#include <type_traits>

#include "cuda_shim.h"

#define __host__
#define __popc __builtin_popcount
#define __popcll __builtin_popcountll
#define CUDART_NAN NAN
#define CUDART_NAN_F NAN
#define CUDART_INF INFINITY

using std::complex;
namespace thrust {
using std::complex;
}

class float16 {
 public:
  float16() = default;
  float16(float value) : value_(value) {}
  template <class T>
  explicit float16(T value) : value_(static_cast<double>(value)) {}
  template <class T>
  float16& operator=(const T& value) {
    return *this = float16(value);
  }
  operator float() const { return value_; }

 private:
  _Float16 value_;
};

#define FOR_OTHER_TYPES(test, join)                      \
  inline bool test(float16 x) { return test(float(x)); } \
  template <class T>                                     \
  bool test(complex<T> x) {                              \
    return test(x.real()) join test(x.imag());           \
  }
FOR_OTHER_TYPES(isnan, ||)
FOR_OTHER_TYPES(isinf, ||)
FOR_OTHER_TYPES(isfinite, &&)

inline float16 fmin(float16 a, float16 b) { return fminf(a, b); }
inline float16 fmax(float16 a, float16 b) { return fmaxf(a, b); }

// CUDA's leave out a NaN.
template <class A, class B>
std::common_type_t<A, B> min(A a, B b) {
  return a < b || b != b ? a : b;
}

template <class A, class B>
std::common_type_t<A, B> max(A a, B b) {
  return a > b || b != b ? a : b;
}

#include "cupy/carray.cuh"
