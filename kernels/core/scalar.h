// The macros and scalar functions that all kernels build on, in a form that both NVRTC and the host
// compiler take.
//
// The headers in this folder use no standard library, which NVRTC lacks. Functions templated on `V`
// also take the CPU back end's SIMD vectors: they use only arithmetic, comparisons and `?:`.
#pragma once

#ifdef __CUDACC_RTC__
#define GH_INLINE __device__ __forceinline__
#define GH_RECURSIVE __device__ __forceinline__
// Off the main path. Inlined into nested loops, such code takes NVRTC a minute to compile.
#define GH_SIDE_PATH __device__ __noinline__
#define GH_UNROLL _Pragma("unroll")
#define GH_NO_UNROLL _Pragma("unroll 1")
#else
#define GH_INLINE inline __attribute__((always_inline))
#define GH_SIDE_PATH inline
// Recursion over up to 32 axes is too deep to flatten on the host.
#define GH_RECURSIVE __attribute__((noinline))
#define GH_NO_INLINE __attribute__((noinline))
#define GH_UNROLL
#define GH_NO_UNROLL
#endif

namespace gh {

using Int64 = long long;
using UInt64 = unsigned long long;

#ifdef __CUDACC_RTC__
// The device's forms of the functions that the host's branch below describes.
GH_INLINE float floor_of(float x) { return floorf(x); }
GH_INLINE double floor_of(double x) { return floor(x); }
GH_INLINE double not_a_number() { return __longlong_as_double(0x7ff8000000000000LL); }
GH_INLINE double rounded_product(double a, double b) { return __dmul_rn(a, b); }
GH_INLINE float rounded_product(float a, float b) { return __fmul_rn(a, b); }

template <class To, class From>
GH_INLINE To bit_cast(From from) {
  To to;
  memcpy(&to, &from, sizeof(To));
  return to;
}
#else
// These round down, and give a quiet NaN.
GH_INLINE float floor_of(float x) { return __builtin_floorf(x); }
GH_INLINE double floor_of(double x) { return __builtin_floor(x); }
GH_INLINE double not_a_number() { return __builtin_nan(""); }

// Returns a product that is never fused into a following sum, so that positions round as SciPy's do
// and ties between two nearest samples fall the same way. The empty asm hides it from the compiler.
template <class V>
GH_INLINE V rounded_product(V a, V b) {
  V product = a * b;
#if defined(__x86_64__)
  asm("" : "+x"(product));
#elif defined(__aarch64__)
  asm("" : "+w"(product));
#else
  asm("" : "+m"(product));
#endif
  return product;
}

// Returns the same bits as another type of the same size.
template <class To, class From>
GH_INLINE To bit_cast(From from) {
  To to;
  __builtin_memcpy(&to, &from, sizeof(To));
  return to;
}
#endif

// Rounds scalars down. The CPU back end specialises it for vectors.
template <class V>
struct Floor {
  static GH_INLINE V of(V x) { return floor_of(x); }
};

// Tells whether `x` is neither NaN nor infinite. For a vector it returns a mask.
template <class V>
GH_INLINE auto is_finite(V x) {
  return x - x == 0;
}

// This and `larger` return `b` if either is NaN.
template <class V>
GH_INLINE V smaller(V a, V b) {
  return a < b ? a : b;
}

template <class V>
GH_INLINE V larger(V a, V b) {
  return a > b ? a : b;
}

// Returns the absolute value.
template <class V>
GH_INLINE V magnitude(V x) {
  return larger(x, -x);
}

// Returns `x` limited to [low, high]. NaN becomes `low`.
template <class V>
GH_INLINE V clamp(V x, V low, V high) {
  return smaller(larger(x, low), high);
}

// Returns the largest finite float or double.
template <class T>
GH_INLINE constexpr T largest_finite() {
  return static_cast<T>(sizeof(T) == 4 ? 0x1.fffffep127 : 0x1.fffffffffffffp1023);
}

// Rasters mark missing data with the largest float. A weighted sum of such samples may overflow,
// but not once they are divided by this.
[[maybe_unused]] constexpr float kHeadroom = 0x1p16f;

// Returns `sum * factor`, for a sum of samples that were divided by `factor`. A finite sum
// saturates instead of overflowing.
template <class T>
GH_INLINE T scaled_back(T sum, T factor) {
  return is_finite(sum) ? clamp(sum * factor, -largest_finite<T>(), largest_finite<T>()) : sum;
}

// Returns `base` to the power of `exponent`, which is not negative.
GH_INLINE constexpr int power(int base, int exponent) {
  int result = 1;
  for (int i = 0; i < exponent; ++i) result *= base;
  return result;
}

}  // namespace gh
