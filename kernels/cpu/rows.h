// Converting whole rows of array elements to and from the type of the arithmetic. The CPU kernels
// load their sources and store their results through these.
//
// The index kFill stands for `cval`, the constant outside the source.
#pragma once

#include <limits>
#include <vector>

#include "../core/elements.h"
#include "simd.h"

namespace gh::cpu {

// Functions that convert `count` elements, which are `stride` bytes apart, to or from a dense row.
template <class T>
using LoadRow = void (*)(const char* from, Int64 stride, Int64 count, T* to);
template <class T>
using StoreRow = void (*)(const T* from, Int64 count, char* to, Int64 stride);

// These two return the converter for elements of `dtype`.
template <class T>
LoadRow<T> row_loader(int dtype);
template <class T>
StoreRow<T> row_storer(int dtype);

// Copies bytes, more quickly than a call of memcpy does when there are only a few dozen.
GH_INLINE void copy_bytes(char* to, const char* from, Int64 count) {
  // Copies the first and the last bytes as two values of this type, which may overlap.
  const auto both_ends = [&](auto piece) {
    using Piece = decltype(piece);
    store(to, load<Piece>(from));
    store(to + count - sizeof(Piece), load<Piece>(from + count - sizeof(Piece)));
  };
  using Bytes = Vec<char, kVectorBytes>;
  if (count >= kVectorBytes) {
    const Int64 last = count - kVectorBytes;
    for (Int64 i = 0; i < last; i += kVectorBytes) {
      store(to + i, load<Bytes>(from + i));
      asm("");  // keeps the loop from becoming that call
    }
    store(to + last, load<Bytes>(from + last));
  } else if (count >= 16) {
    both_ends(Vec<char, 16>{});
  } else if (count >= 8) {
    both_ends(Int64{});
  } else if (count >= 4) {
    both_ends(int{});
  } else if (count >= 2) {
    both_ends(short{});
  } else if (count == 1) {
    *to = *from;
  }
}

// Some samples of one axis of the source, with the boundary mode already applied.
class Line {
 public:
  // Sets the line to `count` samples of an axis with this stride. `stored(i)` is the index of
  // sample i in memory, or kFill.
  template <class Stored>
  void assign(Int64 count, Int64 stride, Stored stored) {
    offsets_.resize(count);
    stride_ = stride;
    begin_ = end_ = 0;
    Int64 previous = -1, stretch = 0;
    for (Int64 i = 0; i < count; ++i) {
      const Int64 index = stored(i);
      offsets_[i] = index < 0 ? kNoOffset : index * stride;
      if (previous < 0 || index != previous + 1) stretch = i;
      if (index >= 0 && i + 1 - stretch > end_ - begin_) begin_ = stretch, end_ = i + 1;
      previous = index;
    }
  }

  // Returns the number of samples.
  Int64 size() const { return static_cast<Int64>(offsets_.size()); }

  // Returns the address of the line's sample i, on the axis that starts at `address`. A null
  // address stands for `cval`, and stays null.
  const char* step(const char* address, Int64 i) const {
    return address && offsets_[i] != kNoOffset ? address + offsets_[i] : nullptr;
  }

  // Writes all of the line's samples to `to`, converted, and with `cval` where they have no
  // address. `address` is as in `step`, and `load_row` is the row_loader of `dtype`.
  template <class T>
  GH_INLINE void load(const char* address, int dtype, LoadRow<T> load_row, T cval, T* to) const {
    if (!address || begin_ == end_) return load_one_by_one(address, dtype, cval, 0, size(), to);
    if (begin_ > 0) load_one_by_one(address, dtype, cval, 0, begin_, to);
    const char* from = address + offsets_[begin_];
    if (dtype == kDtypeOf<T> && stride_ == sizeof(T)) {
      copy_bytes(reinterpret_cast<char*>(to + begin_), from, (end_ - begin_) * stride_);
    } else {
      load_row(from, stride_, end_ - begin_, to + begin_);
    }
    if (end_ < size()) load_one_by_one(address, dtype, cval, end_, size(), to);
  }

  // Asks for the memory of a contiguous line ahead of its use.
  GH_INLINE void prefetch(const char* address) const {
    if (!address || begin_ == end_ || stride_ <= 0 || stride_ > kCacheLine / 4) return;
    const char *from = address + offsets_[begin_], *last = address + offsets_[end_ - 1];
    for (; from < last; from += kCacheLine) __builtin_prefetch(from);
    __builtin_prefetch(last);
  }

 private:
  // Does `load` for samples [begin, end), which need not be consecutive in memory.
  template <class T>
  GH_NO_INLINE void load_one_by_one(const char* address, int dtype, T cval, Int64 begin, Int64 end,
                                    T* to) const {
    with_element_type(dtype, [&](auto element) {
      for (Int64 i = begin; i < end; ++i) {
        const char* from = step(address, i);
        to[i] = from ? to_real<T>(cpu::load<decltype(element)>(from)) : cval;
      }
    });
  }

  static constexpr Int64 kNoOffset = std::numeric_limits<Int64>::min();
  std::vector<Int64> offsets_;
  Int64 stride_ = 0, begin_ = 0, end_ = 0;  // the longest stretch of consecutive samples
};

}  // namespace gh::cpu
