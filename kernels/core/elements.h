// Reading and writing array elements of any supported type. Every kernel converts through these
// functions, so that all round and saturate alike.
//
// T is the float type of the arithmetic.
#pragma once

#include "scalar.h"

namespace gh {

// Floats come first, and the integers that no double holds last.
enum Dtype : int {
  kFloat32,
  kFloat64,
  kFloat16,
  kBool,
  kInt8,
  kUInt8,
  kInt16,
  kUInt16,
  kInt32,
  kUInt32,
  kInt64,
  kUInt64
};

// The stored forms of float16 and bool, which have conversions of their own.
struct Half {
  unsigned short bits;
};

struct Bool {
  unsigned char byte;
};

template <class T>
constexpr Dtype kDtypeOf = sizeof(T) == 4 ? kFloat32 : kFloat64;

// Calls `action` with a value of the C++ type that stores `dtype`.
template <class Action>
GH_INLINE auto with_element_type(int dtype, Action action) {
  switch (dtype) {
    case kFloat32:
      return action(float{});
    case kFloat64:
      return action(double{});
    case kFloat16:
      return action(Half{});
    case kBool:
      return action(Bool{});
    case kInt8:
      return action(static_cast<signed char>(0));
    case kUInt8:
      return action(static_cast<unsigned char>(0));
    case kInt16:
      return action(short{});
    case kUInt16:
      return action(static_cast<unsigned short>(0));
    case kInt32:
      return action(int{});
    case kUInt32:
      return action(unsigned{});
    case kInt64:
      return action(Int64{});
    default:
      return action(UInt64{});
  }
}

// Returns the size of one element of `dtype`.
GH_INLINE int element_bytes(int dtype) {
  return with_element_type(dtype, [](auto element) { return static_cast<int>(sizeof(element)); });
}

// Returns an element in the type of the arithmetic.
template <class T, class Element>
GH_INLINE T to_real(Element element) {
  return static_cast<T>(element);
}

// Returns 1 for any byte but zero.
template <class T>
GH_INLINE T to_real(Bool element) {
  return element.byte ? 1 : 0;
}

// Decodes IEEE float16. Its exponent's bias is 112 less than that of float32.
template <class T>
GH_INLINE T to_real(Half element) {
  const unsigned bits = element.bits, exponent = bits >> 10 & 31, mantissa = bits & 1023;
  const unsigned wide_exponent = exponent == 31 ? 255 : exponent + 112;
  const float size = exponent == 0 ? static_cast<float>(mantissa) * 0x1p-24f
                                   : bit_cast<float>(wide_exponent << 23 | mantissa << 13);
  return bits >> 15 ? -size : size;
}

// Stores a value in an element. Integers round half away from zero, as in SciPy, and saturate. NaN
// becomes 0.
template <class Integer, class T>
GH_INLINE void assign(Integer& element, T value) {
  constexpr bool kSigned = static_cast<Integer>(-1) < Integer{1};
  constexpr Integer kHighest = static_cast<Integer>(~0ULL >> (64 - 8 * sizeof(Integer) + kSigned));
  constexpr Integer kLowest = static_cast<Integer>(~kHighest);
  const T nudged = value == value ? value + (value > 0 ? T(0.5) : T(-0.5)) : T(0);
  if constexpr (sizeof(Integer) < sizeof(T)) {
    element = static_cast<Integer>(clamp(nudged, T(kLowest), T(kHighest)));
  } else {
    // T cannot hold the limits exactly, nor add a half to large whole numbers.
    const T whole = floor_of(value) == value ? value : nudged;
    element = whole >= T(kHighest)  ? kHighest
              : whole <= T(kLowest) ? kLowest
                                    : static_cast<Integer>(whole);
  }
}

// These overloads store floats by the usual rounding, and a bool as true from one half on.
template <class T>
GH_INLINE void assign(float& element, T value) {
  element = static_cast<float>(value);
}

template <class T>
GH_INLINE void assign(double& element, T value) {
  element = value;
}

template <class T>
GH_INLINE void assign(Bool& element, T value) {
  element.byte = value >= T(0.5);
}

// Encodes IEEE float16, by way of float32. What is too large becomes infinity.
template <class T>
GH_INLINE void assign(Half& element, T value) {
  const unsigned bits = bit_cast<unsigned>(static_cast<float>(value)), size = bits & 0x7fffffff;
  unsigned half;
  if (size >= 0x47800000) {  // 65536 and beyond, or NaN
    half = size > 0x7f800000 ? 0x7e00 : 0x7c00;
  } else if (size < 0x38800000) {  // subnormal: adding 0.5 rounds to multiples of 2^-24
    half = bit_cast<unsigned>(bit_cast<float>(size) + 0.5f) - 0x3f000000;
  } else {  // a new exponent bias, and rounding to even
    half = (size - (112u << 23) + 0xfff + (size >> 13 & 1)) >> 13;
  }
  element.bits = static_cast<unsigned short>(half | (bits >> 16 & 0x8000));
}

// Returns the element of any `dtype` at an address, as a T.
template <class T>
GH_SIDE_PATH T read_converted(const char* address, int dtype) {
  return with_element_type(dtype, [=](auto element) {
    return to_real<T>(*reinterpret_cast<const decltype(element)*>(address));
  });
}

// Stores a value at an address, as an element of any `dtype`.
template <class T>
GH_SIDE_PATH void write_converted(char* address, int dtype, T value) {
  with_element_type(
      dtype, [=](auto element) { assign(*reinterpret_cast<decltype(element)*>(address), value); });
}

// Returns the element at an address as a T. Only another type takes the slower read_converted.
template <class T>
GH_INLINE T read(const char* address, int dtype) {
  if (dtype != kDtypeOf<T>) return read_converted<T>(address, dtype);
  return *reinterpret_cast<const T*>(address);
}

// Stores a value at an address, as an element of `dtype`.
template <class T>
GH_INLINE void write(char* address, int dtype, T value) {
  if (dtype != kDtypeOf<T>) return write_converted(address, dtype, value);
  *reinterpret_cast<T*>(address) = value;
}

// Copies one element. Between equal types that is exact, even for 64-bit integers that no double
// holds.
GH_INLINE void copy_element(char* to, int to_dtype, const char* from, int from_dtype) {
  if (to_dtype != from_dtype) return write(to, to_dtype, read<double>(from, from_dtype));
  with_element_type(to_dtype, [=](auto element) {
    using Element = decltype(element);
    *reinterpret_cast<Element*>(to) = *reinterpret_cast<const Element*>(from);
  });
}

}  // namespace gh
