// The weights of a separable pass as dense blocks of a band matrix, and their product with rows of
// samples. band_passes.cpp is built on these.
//
// A block serves kBandOutputs neighbouring outputs. Each sample is then loaded once for all of
// them, and the sums stay in registers.
//
// A *pass* resamples one axis: output i weighs the samples nodes[first[i] + k] by weights[i, k].
// The index kFill stands for `cval`, the constant outside the source.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "../../core/boundary.h"
#include "../constants.h"
#include "../simd.h"
#include "passes.h"

namespace gh::cpu {

constexpr int kBandOutputs = 4;
constexpr int kBandPrefetchBytes = 128;

// Consecutive samples of an axis of the source.
struct Span {
  Int64 first, count;
};

// One block: the weights of kBandOutputs outputs, over all samples that any of them reads.
template <class T>
struct Band {
  Int64 first, count;            // the samples that it reads, by their indices in the source
  const T* weights;              // [sample][output]
  T fill_weights[kBandOutputs];  // those of `cval`
};

// The bands of a stretch of an axis's outputs.
template <class T>
class Bands {
 public:
  // Builds the bands of outputs [begin, end), unless the last call had the same `begin`. So `axis`
  // must not change between calls, and `begin` must determine `end`.
  void assign(const PassAxis<T>& axis, Int64 begin, Int64 end) {
    if (std::exchange(begin_, begin) == begin) return;
    bands_.clear();
    Int64 total = 0;
    span_ = span_of(axis, begin, end);
    for (Int64 i = begin; i < end; i += kBandOutputs) {
      Span span = span_of(axis, i, std::min(i + kBandOutputs, end));
      // A band of `cval` alone reads nothing, but its address is still formed within the stretch.
      if (span.count == 0) span.first = span_.first;
      bands_.push_back({span.first, span.count, nullptr, {}});
      total += span.count;
    }
    weights_.assign(total * kBandOutputs, 0);
    T* weights = weights_.data();
    for (Band<T>& band : bands_) {
      band.weights = weights;
      for (int output = 0; output < kBandOutputs && begin < end; ++output, ++begin) {
        const Int64* nodes = axis.nodes + axis.first[begin];
        for (Int64 k = 0; k < axis.width; ++k) {
          T& sum = nodes[k] == kFill ? band.fill_weights[output]
                                     : weights[(nodes[k] - band.first) * kBandOutputs + output];
          sum += axis.weights[begin * axis.width + k];
        }
      }
      weights += band.count * kBandOutputs;
    }
  }

  // Returns the samples that outputs [begin, end) read. There are none if they read only `cval`.
  static Span span_of(const PassAxis<T>& axis, Int64 begin, Int64 end) {
    const auto [lowest, highest] = std::minmax_element(axis.first + begin, axis.first + end);
    Int64 first = std::numeric_limits<Int64>::max(), last = -1;
    for (Int64 i = *lowest; i < *highest + axis.width; ++i) {
      if (axis.nodes[i] != kFill)
        first = std::min(first, axis.nodes[i]), last = std::max(last, axis.nodes[i]);
    }
    return last < 0 ? Span{0, 0} : Span{first, last - first + 1};
  }

  const std::vector<Band<T>>& bands() const { return bands_; }
  // Returns the index of the first sample that the stretch reads.
  Int64 first() const { return span_.first; }
  // Returns how many samples the stretch reads. It is at least 1, so that no row of a tile is
  // empty.
  Int64 count() const { return std::max<Int64>(span_.count, 1); }

 private:
  Int64 begin_ = -1;
  Span span_{};
  std::vector<Band<T>> bands_;
  std::vector<T> weights_;
};

// Rows that lie a fixed number of elements apart.
template <class Element>
struct Rows {
  Element* first;
  Int64 stride;
};

// Applies a band to rows of samples, and writes kBandOutputs rows of `size` elements. That is at
// least one vector, and nothing beyond them is read or written. `from` has one row for each of
// the band's samples, starting at its first. `Prefetches` fetches ahead along those rows.
template <bool Prefetches, class T, class Element>
GH_INLINE void apply_band(const Band<T>& band, T cval, Rows<const Element> from, Int64 size,
                          Rows<T> to) {
  constexpr int L = kLanes<T>;
  // Writes `vectors` SIMD vectors of each output row, from element `at` on.
  const auto block = [&](auto vectors, Int64 at) __attribute__((always_inline)) {
    constexpr int kVectors = vectors();
    Vec<T> sums[kBandOutputs][kVectors];
    for (int output = 0; output < kBandOutputs; ++output) {
      const T fill = band.fill_weights[output] == 0 ? 0 : band.fill_weights[output] * cval;
      for (Vec<T>& sum : sums[output]) sum = broadcast<Vec<T>>(fill);
    }
    const Element* row = from.first + at;
    const T *weights = band.weights, *end = weights + band.count * kBandOutputs;
    for (; weights != end; weights += kBandOutputs, row += from.stride) {
      // There are more rows than the hardware can follow.
      if constexpr (Prefetches) {
        const char* ahead = reinterpret_cast<const char*>(row) + kBandPrefetchBytes;
        __builtin_prefetch(ahead);
        if (sizeof(Element) * kVectors * L > kCacheLine) __builtin_prefetch(ahead + kCacheLine);
      }
      Vec<T> samples[kVectors];
#pragma GCC unroll 3
      for (int v = 0; v < kVectors; ++v) samples[v] = load_converted<T>(row + v * L);
#pragma GCC unroll 4
      for (int output = 0; output < kBandOutputs; ++output) {
#pragma GCC unroll 3
        for (int v = 0; v < kVectors; ++v) sums[output][v] += weights[output] * samples[v];
      }
    }
#pragma GCC unroll 4
    for (int output = 0; output < kBandOutputs; ++output) {
#pragma GCC unroll 3
      for (int v = 0; v < kVectors; ++v)
        store(to.first + output * to.stride + at + v * L, sums[output][v]);
    }
  };
  // Covers the rows in steps of `vectors` vectors. The last step may overlap the one before it.
  const auto blocks_of = [&](auto vectors) __attribute__((always_inline)) {
    const Int64 step = vectors() * L;
    for (Int64 at = 0; at < size; at += step) block(vectors, std::min(at, size - step));
  };
  size >= 3 * L   ? blocks_of(Constant<3>{})
  : size >= 2 * L ? blocks_of(Constant<2>{})
                  : blocks_of(Constant<1>{});
}

}  // namespace gh::cpu
