// The interface of the *stencils*, the inner loops of sampling. A stencil computes the values of
// *staged* points, whose offsets and fractions lie in dense arrays, from the table of a brick
// (brick_layout.h).
//
// A *fraction* is a point's place between two nodes, and a *run* is consecutive output points. A
// *brick* is a cache-sized box of the source. A brick's *table* is what its points read: its
// samples, or the values and derivatives at its nodes. Along one axis, a point is a weighted sum of
// its *terms*: the values and derivatives at the nodes (sample places) around it.
#pragma once

#include "brick_layout.h"

namespace gh::cpu {

// Points that are ready to evaluate. A run may overfill tuning::kStagedPoints by its length.
template <class T>
struct StagedPoints {
  static constexpr int kCapacity = tuning::kStagedPoints + tuning::kSegmentPoints + 48;
  alignas(kCacheLine) int offsets[kCapacity];  // of the point's first term in the table
  alignas(kCacheLine) T fractions[kMaxBrickAxes][kCapacity];
  alignas(kCacheLine) T values[tuning::kChannelGroup][kCapacity];
  int count;
};

// Byte strides between terms, arranged so that up to four terms need no address arithmetic.
template <int D>
class Strides {
 public:
  Strides(const BrickLayout& layout, Int64 element_bytes) {
    for (int a = 0; a < D; ++a) {
      single_[a] = opaque(layout.term_strides[a] * element_bytes);
      triple_[a] = opaque(3 * single_[a]);
    }
  }

  // Returns the address that lies so many terms from `from` along an axis.
  GH_INLINE const char* step(const char* from, int axis, int terms) const {
    return terms == 3 ? from + triple_[axis] : from + terms * single_[axis];
  }

 private:
  Int64 single_[D], triple_[D];
};

// Fills `values` for `channels` consecutive tables, in whole vectors.
template <class T>
using Stencil = void (*)(const CpuJob<T>& job, const BrickLayout& layout, const T* tables,
                         int channels, StagedPoints<T>& points);

// Returns the stencil for this kind of basis and this layout.
template <class T>
Stencil<T> stencil_for(Kind kind, const BrickLayout& layout);

}  // namespace gh::cpu
