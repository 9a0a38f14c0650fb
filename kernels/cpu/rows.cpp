// Converts rows of array elements of any type to and from T, the float type of the arithmetic. The
// CPU kernels load and store through these, and choose the converter once for each job.
#include "rows.h"

namespace gh::cpu {
namespace {

// Converts in blocks of a fixed size, which the compiler vectorises. The last block overlaps the
// one before it, so that there is no scalar tail. `count` must be at least Block.
template <int Block, class From, class To, class Convert>
GH_INLINE void convert_blocks(const From* from, To* to, Int64 count, Convert convert) {
  // Converts the block that begins at element `start`.
  const auto block = [&](Int64 start) {
    To converted[Block];
#pragma GCC unroll 1
    for (int i = 0; i < Block; ++i) convert(converted[i], from[start + i]);
    std::memcpy(to + start, converted, sizeof(converted));
  };
  for (Int64 start = 0; start < count - Block; start += Block) block(start);
  block(count - Block);
}

// Converts a dense row, with `convert(to, from)` for each element.
template <class From, class To, class Convert>
GH_INLINE void convert_row(const From* from, To* to, Int64 count, Convert convert) {
  if constexpr (std::is_same_v<From, To>) {
    copy_bytes(reinterpret_cast<char*>(to), reinterpret_cast<const char*>(from),
               count * sizeof(To));
  } else if (count >= 16) {
    convert_blocks<16>(from, to, count, convert);
  } else {
    for (Int64 i = 0; i < count; ++i) convert(to[i], from[i]);
  }
}

// Converts `count` elements, which are `stride` bytes apart, into a dense row of T.
template <class T, class Element>
void load_row(const char* from, Int64 stride, Int64 count, T* to) {
  const auto convert = [](T& real, Element element) { real = to_real<T>(element); };
  if (stride == sizeof(Element)) {
    return convert_row(reinterpret_cast<const Element*>(from), to, count, convert);
  }
#pragma GCC unroll 4
  for (Int64 i = 0; i < count; ++i) convert(to[i], load<Element>(from + i * stride));
}

// Rounds and saturates one vector as `assign` does, for integer types that float32 holds exactly.
template <class Element>
GH_INLINE void round_lanes(const float* from, int* to) {
  using V = Vec<float>;
  const V value = load<V>(from), half = broadcast<V>(0.5f);
  const V nudged = value == value ? value + (value > 0 ? half : -half) : V{};
  const V low = broadcast<V>(static_cast<float>(std::numeric_limits<Element>::min()));
  const V high = broadcast<V>(static_cast<float>(std::numeric_limits<Element>::max()));
  store(to, __builtin_convertvector(clamp(nudged, low, high), Vec<int>));
}

// Converts a dense row of T into elements that are `stride` bytes apart. Integers round and
// saturate.
template <class T, class Element>
void store_row(const T* from, Int64 count, char* to, Int64 stride) {
  const auto convert = [](Element& element, T real) { assign(element, real); };
  Int64 done = 0;
  if constexpr (std::is_integral_v<Element> && sizeof(Element) <= 2 && sizeof(T) == 4) {
    constexpr int kBlock = 32;
    if (std::is_same_v<Element, unsigned char> && stride == 1) {
      for (; done + 4 * kLanes<float> <= count; done += 4 * kLanes<float>)
        store_as_bytes(to + done, from + done);
    }
    for (; done + kBlock <= count; done += kBlock) {
      int whole[kBlock];
      for (int i = 0; i < kBlock; i += kLanes<float>)
        round_lanes<Element>(from + done + i, whole + i);
      char* block = to + done * stride;
      if (stride == sizeof(Element)) {
        convert_blocks<kBlock>(whole, reinterpret_cast<Element*>(block), kBlock,
                               [](Element& element, int i) { element = static_cast<Element>(i); });
      } else {
        for (int i = 0; i < kBlock; ++i) store(block + i * stride, static_cast<Element>(whole[i]));
      }
    }
  } else if (stride == sizeof(Element)) {
    return convert_row(from, reinterpret_cast<Element*>(to), count, convert);
  }
  for (Int64 i = done; i < count; ++i)
    convert(*reinterpret_cast<Element*>(to + i * stride), from[i]);
}

}  // namespace

// Returns the load_row for elements of `dtype`.
template <class T>
LoadRow<T> row_loader(int dtype) {
  return with_element_type(dtype, [](auto element) { return &load_row<T, decltype(element)>; });
}

// Returns the store_row for elements of `dtype`.
template <class T>
StoreRow<T> row_storer(int dtype) {
  return with_element_type(dtype, [](auto element) { return &store_row<T, decltype(element)>; });
}

template LoadRow<float> row_loader(int);
template LoadRow<double> row_loader(int);
template StoreRow<float> row_storer(int);
template StoreRow<double> row_storer(int);

}  // namespace gh::cpu
