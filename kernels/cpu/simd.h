// Portable SIMD for the CPU kernels, on the compilers' vector extensions. The build compiles this
// folder once for each instruction set, and this header sets the width of a vector to match. A
// *lane* is one element of a vector.
#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <new>
#include <type_traits>
#include <utility>

#include "../core/scalar.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace gh::cpu {

#if defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

constexpr int kCacheLine = 64;

// Names the vector of N elements of T. Use it through Vec.
template <class T, int N>
struct VectorOf {
  typedef T Type __attribute__((vector_size(N * sizeof(T))));
};

template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);
// Shuffles are cheap within 128 bits, a *quad*.
template <class T>
constexpr int kQuadLanes = 16 / sizeof(T);

template <class T, int N = kLanes<T>>
using Vec = typename VectorOf<T, N>::Type;
template <class T>
using Quad = Vec<T, kQuadLanes<T>>;

// Returns the V at an address, which need not be aligned.
template <class V>
GH_INLINE V load(const void* from) {
  V vector;
  std::memcpy(&vector, from, sizeof(V));
  return vector;
}

// Writes a value to an address, which need not be aligned.
template <class V>
GH_INLINE void store(void* to, const V& vector) {
  std::memcpy(to, &vector, sizeof(V));
}

// Returns a vector with `value` in every lane.
template <class V, class T>
GH_INLINE V broadcast(T value) {
  return value - V{};  // unlike a sum, compiles to no arithmetic
}

// Loads a vector's worth of elements of another type, and returns them converted to T.
template <class T, class Element>
GH_INLINE Vec<T> load_converted(const Element* from) {
  if constexpr (std::is_floating_point_v<Element>) {
    return __builtin_convertvector(load<Vec<Element, kLanes<T>>>(from), Vec<T>);
  } else {
#if defined(__AVX2__)
    // GCC widens such vectors half by half.
    if constexpr (sizeof(T) == 4 && sizeof(Element) == 1) {
      return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load<long long>(from))));
    } else if constexpr (sizeof(T) == 4) {
      const auto words = load<Vec<long long, 2>>(from);
      return _mm256_cvtepi32_ps(std::is_signed_v<Element> ? _mm256_cvtepi16_epi32(words)
                                                          : _mm256_cvtepu16_epi32(words));
    }
#endif
    using Wide = Vec<int, kLanes<T>>;
    return __builtin_convertvector(
        __builtin_convertvector(load<Vec<Element, kLanes<T>>>(from), Wide), Vec<T>);
  }
}

// Hides how a pointer was computed, so that loads address from it and are not rederived one by one.
template <class Value>
GH_INLINE Value opaque(Value value) {
  asm("" : "+r"(value));
  return value;
}

// Makes later uses read memory: a broadcast from there takes no shuffle and no spare register.
template <class Object>
GH_INLINE void keep_in_memory(Object& object) {
  asm volatile("" : "+m"(object));
}

// Prefetches the bytes from `first` to `first + span`, or only the start and the last cache line of
// a long stretch. Short stretches avoid the loop, whose branch would be mispredicted.
GH_INLINE void prefetch_bytes(const char* first, Int64 span) {
  __builtin_prefetch(first);
  __builtin_prefetch(first + span);
  if (span <= 2 * kCacheLine) return __builtin_prefetch(first + span / 2);
  for (Int64 i = kCacheLine; i < smaller<Int64>(span, 16 * kCacheLine); i += kCacheLine) {
    __builtin_prefetch(first + i);
  }
}

// Returns one bit for each lane of a comparison's result.
template <class Mask>
GH_INLINE unsigned lane_bits(Mask mask) {
  constexpr int kLaneBytes = sizeof(mask[0]);
#if defined(__AVX2__)
  if constexpr (sizeof(Mask) == 32 && kLaneBytes == 4) return _mm256_movemask_ps((__m256)mask);
  if constexpr (sizeof(Mask) == 32 && kLaneBytes == 8) return _mm256_movemask_pd((__m256d)mask);
#endif
#if defined(__x86_64__)
  if constexpr (sizeof(Mask) == 16 && kLaneBytes == 4) return _mm_movemask_ps((__m128)mask);
  if constexpr (sizeof(Mask) == 16 && kLaneBytes == 8) return _mm_movemask_pd((__m128d)mask);
#endif
  unsigned bits = 0;
  for (unsigned i = 0; i < sizeof(Mask) / kLaneBytes; ++i) bits |= (mask[i] ? 1u : 0u) << i;
  return bits;
}

// Tells whether a comparison holds in every lane.
template <class Mask>
GH_INLINE bool all(Mask mask) {
  return lane_bits(mask) == (1u << sizeof(Mask) / sizeof(mask[0])) - 1;
}

// Returns each lane rounded down.
template <class T>
GH_INLINE Vec<T> floor_lanes(Vec<T> x) {
#if defined(__AVX2__)
  if constexpr (sizeof(T) == 4) return _mm256_floor_ps(x);
  if constexpr (sizeof(T) == 8) return _mm256_floor_pd(x);
#elif defined(__x86_64__)
  // SSE2 has no rounding instruction, but a sum with this constant keeps no fraction.
  const T whole = sizeof(T) == 4 ? T(0x1p23) : T(0x1p52);
  const Vec<T> shift = x < 0 ? broadcast<Vec<T>>(-whole) : broadcast<Vec<T>>(whole);
  const Vec<T> nearest = (x + shift) - shift;
  return magnitude(x) < whole ? (nearest > x ? nearest - 1 : nearest) : x;
#else
  for (int i = 0; i < kLanes<T>; ++i) x[i] = floor_of(x[i]);
  return x;
#endif
}

// Returns the vector 0, 1, 2 and so on.
template <class T>
GH_INLINE Vec<T> lane_numbers() {
  Vec<T> numbers{};
  for (int i = 0; i < kLanes<T>; ++i) numbers[i] = static_cast<T>(i);
  return numbers;
}

// Does the `gather` below, with the lanes' numbers as a pack.
template <class T, class Index, int... I>
GH_INLINE Vec<T> gather(const T* from, const Index* places, std::integer_sequence<int, I...>) {
  return Vec<T>{from[places[I]]...};
}

// Returns the vector whose lane i is from[places[i]].
template <class T, class Index>
GH_INLINE Vec<T> gather(const T* from, const Index* places) {
  return gather(from, places, std::make_integer_sequence<int, kLanes<T>>{});
}

// Does `gather` more quickly, for places in [lowest, lowest + kLanes). All elements in that range
// must be readable.
template <class T>
GH_INLINE Vec<T> gather_nearby(const T* from, const int* places, [[maybe_unused]] int lowest) {
#if defined(__AVX2__)
  if constexpr (sizeof(T) == 4) {
    return _mm256_permutevar8x32_ps(load<Vec<T>>(from + lowest),
                                    (__m256i)(load<Vec<int>>(places) - lowest));
  }
#endif
  return gather(from, places);
}

// A vector with lane i taken from lane Pick::lane(i) of `a` followed by `b`.
template <class Pick, class V, int... I>
GH_INLINE auto shuffle(V a, V b, std::integer_sequence<int, I...>) {
  return __builtin_shufflevector(a, b, Pick::lane(I)...);
}

// Returns the same for `Lanes` lanes. Unpack, LanesFrom, Quads and Interleave serve as `Pick`.
template <class Pick, int Lanes, class V>
GH_INLINE auto shuffle(V a, V b) {
  return shuffle<Pick>(a, b, std::make_integer_sequence<int, Lanes>{});
}

// Within each quad, alternates groups of `Group` lanes from the lower or upper halves of a and b.
template <class T, int Group, bool Upper>
struct Unpack {
  static constexpr int lane(int i) {
    const int quad = i / kQuadLanes<T> * kQuadLanes<T>, group = (i - quad) / Group;
    return quad + Upper * kQuadLanes<T> / 2 + group / 2 * Group + i % Group + group % 2 * kLanes<T>;
  }
};

// Picks consecutive lanes, from `First` on.
template <int First>
struct LanesFrom {
  static constexpr int lane(int i) { return First + i; }
};

// The lower or upper quads of a and b.
template <class T, bool Upper>
struct Quads {
  static constexpr int lane(int i) {
    return Upper * kQuadLanes<T> + i % kQuadLanes<T> + i / kQuadLanes<T> * kLanes<T>;
  }
};

// Transposes in place the square matrix whose rows are the first quads of these vectors, and
// likewise that of their second quads, if they have any.
template <class T>
GH_INLINE void transpose_quads(Vec<T> (&v)[kQuadLanes<T>]) {
  constexpr int L = kLanes<T>;
  const Vec<T> low = shuffle<Unpack<T, 1, false>, L>(v[0], v[1]);
  const Vec<T> high = shuffle<Unpack<T, 1, true>, L>(v[0], v[1]);
  if constexpr (kQuadLanes<T> == 2) {
    v[0] = low, v[1] = high;
  } else {
    const Vec<T> next_low = shuffle<Unpack<T, 1, false>, L>(v[2], v[3]);
    const Vec<T> next_high = shuffle<Unpack<T, 1, true>, L>(v[2], v[3]);
    v[0] = shuffle<Unpack<T, 2, false>, L>(low, next_low);
    v[1] = shuffle<Unpack<T, 2, true>, L>(low, next_low);
    v[2] = shuffle<Unpack<T, 2, false>, L>(high, next_high);
    v[3] = shuffle<Unpack<T, 2, true>, L>(high, next_high);
  }
}

// Returns the vector of two quads, or just the first where a vector is one quad.
template <class T>
GH_INLINE Vec<T> join(Quad<T> low, [[maybe_unused]] Quad<T> high) {
#if defined(__AVX2__)
  return (Vec<T>)_mm256_insertf128_ps(_mm256_castps128_ps256((__m128)low), (__m128)high, 1);
#else
  return low;
#endif
}

// Turns `row(p)`, one quad for each of kLanes rows, into columns: lane p of columns[k] is
// row(p)[k].
template <class T, class Row>
GH_INLINE void columns_of(Row row, Vec<T> (&columns)[kQuadLanes<T>]) {
  constexpr int Q = kQuadLanes<T>;
#pragma GCC unroll 4
  for (int p = 0; p < Q; ++p) {
    if constexpr (kLanes<T> == Q) {
      columns[p] = row(p);
    } else {
      columns[p] = join<T>(row(p), row(p + Q));
    }
  }
  transpose_quads<T>(columns);
}

// Lane p of the result is the sum of the lanes of `vector(p)`.
template <class T, class Vector>
GH_INLINE Vec<T> sum_each(Vector vector) {
  constexpr int Q = kQuadLanes<T>, L = kLanes<T>;
  Vec<T> v[Q];
#pragma GCC unroll 4
  for (int p = 0; p < Q; ++p) {
    v[p] = vector(p);
    if constexpr (L > Q) {
      const Vec<T> other = vector(p + Q);
      v[p] = shuffle<Quads<T, false>, L>(v[p], other) + shuffle<Quads<T, true>, L>(v[p], other);
    }
  }
  transpose_quads<T>(v);
  if constexpr (Q == 4) v[0] += v[2], v[1] += v[3];
  return v[0] + v[1];
}

// Part `Part` of the stream a0 b0 (c0) a1 b1 (c1) ...: first from a and b, then with c blended in.
template <int Lanes, int Streams, int Part, bool Blend>
struct Interleave {
  static constexpr int lane(int i) {
    const int element = (Part * Lanes + i) / Streams, stream = (Part * Lanes + i) % Streams;
    if (Blend) return stream == 2 ? Lanes + element : i;
    return stream == 1 ? Lanes + element : element;
  }
};

// Stores two or three vectors with their lanes in turn: a0 b0 (c0) a1 b1 (c1) ...
template <int Part = 0, class T, int Streams>
GH_INLINE void store_interleaved(T* to, const Vec<T> (&v)[Streams]) {
  constexpr int L = kLanes<T>;
  Vec<T> part = shuffle<Interleave<L, Streams, Part, false>, L>(v[0], v[1]);
  if constexpr (Streams == 3) part = shuffle<Interleave<L, Streams, Part, true>, L>(part, v[2]);
  store(to + Part * L, part);
  if constexpr (Part + 1 < Streams) store_interleaved<Part + 1>(to, v);
}

// Stores a0 b0 c0 d0 a1 b1 c1 d1 ...
GH_INLINE void store_quadruples(float* to, Vec<float> (&v)[4]) {
  transpose_quads<float>(v);
  constexpr int L = kLanes<float>;
  for (int k = 0; k < 4; ++k) {
    store(to + 4 * k, shuffle<LanesFrom<0>, 4>(v[k], v[k]));
    if constexpr (L == 8) store(to + 16 + 4 * k, shuffle<LanesFrom<L - 4>, 4>(v[k], v[k]));
  }
}

// Rounds four vectors to bytes, with halves upwards. They saturate, and NaN becomes 0.
GH_INLINE void store_as_bytes(char* to, const float* from) {
  Vec<int> whole[4];
  for (int i = 0; i < 4; ++i) {
    const auto nudged = load<Vec<float>>(from + i * kLanes<float>) + 0.5f;
    const auto most = broadcast<Vec<float>>(255.0f);
#if defined(__AVX2__)
    // NaN and all that is too negative become the least integer, which packing takes to 0.
    whole[i] = (Vec<int>)_mm256_cvttps_epi32(_mm256_min_ps(most, nudged));
#else
    whole[i] = __builtin_convertvector(nudged > 0 ? (nudged < most ? nudged : most) : Vec<float>{},
                                       Vec<int>);
    store(to + i * kLanes<float>,
          __builtin_convertvector(whole[i], Vec<unsigned char, kLanes<float>>));
#endif
  }
#if defined(__AVX2__)
  const __m256i bytes =
      _mm256_packus_epi16(_mm256_packs_epi32((__m256i)whole[0], (__m256i)whole[1]),
                          _mm256_packs_epi32((__m256i)whole[2], (__m256i)whole[3]));
  store(to, _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
#endif
}

// Returns the quotient rounded up, for a value that is not negative.
template <class Integer>
constexpr Integer divide_up(Integer value, Integer divisor) {
  return (value + divisor - 1) / divisor;
}

// Returns the least multiple of `multiple` that is at least `value`.
template <class Integer>
constexpr Integer round_up(Integer value, int multiple) {
  return divide_up<Integer>(value, multiple) * multiple;
}

// Zeroed scratch on cache-line boundaries, with slack for vectors that run over its end.
template <class T>
class Scratch {
 public:
  Scratch() = default;
  explicit Scratch(std::size_t count) {
    const std::size_t bytes = count * sizeof(T) + 2 * kCacheLine;
    data_.reset(static_cast<T*>(::operator new(bytes, std::align_val_t{kCacheLine})));
    std::memset(static_cast<void*>(data_.get()), 0, bytes);
  }
  T* data() const { return data_.get(); }

 private:
  struct Free {
    void operator()(T* data) const { ::operator delete(data, std::align_val_t{kCacheLine}); }
  };
  std::unique_ptr<T, Free> data_;
};

}  // namespace gh::cpu

// These let the shared code of core/ round vectors down.
template <>
struct gh::Floor<gh::cpu::Vec<float>> {
  static GH_INLINE cpu::Vec<float> of(cpu::Vec<float> x) { return cpu::floor_lanes<float>(x); }
};

template <>
struct gh::Floor<gh::cpu::Vec<double>> {
  static GH_INLINE cpu::Vec<double> of(cpu::Vec<double> x) { return cpu::floor_lanes<double>(x); }
};
