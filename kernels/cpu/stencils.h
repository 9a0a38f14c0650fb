// The inner loops: values of staged points, from a brick's table.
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

// Fills `values` for `channels` consecutive tables, in whole vectors.
template <class T>
using Stencil = void (*)(const CpuJob<T>& job, const BrickLayout& layout, const T* tables,
                         int channels, StagedPoints<T>& points);

template <class T>
Stencil<T> stencil_for(Kind kind);

}  // namespace gh::cpu
