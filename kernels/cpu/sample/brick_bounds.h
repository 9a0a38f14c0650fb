// The bounds of `clip=True` (core/clip.h) at radius 1, for the nodes of one *brick*, a cache-sized
// box of the source. BrickSampler uses them to clip its results while the brick is in cache. A
// *node* is a sample's place on the grid.
//
// Each node holds its least sample and minus its greatest, so that one minimum serves both. Nodes
// lie as they do in the brick's table, but two elements apart.
//
// To *stage* points is to gather a few hundred into dense arrays: each one's offset in the brick's
// table, and its fraction of its cell on each axis. A brick's *table* is what its points read: its
// samples, or the values and derivatives at its nodes.
#pragma once

#include "stencils.h"

namespace gh::cpu {

template <class T>
class BrickBounds {
 public:
  BrickBounds(const CpuJob<T>& job, const BrickLayout& layout);

  // Finds one channel's bounds from its box of samples. `nodes` has their number on each axis, and
  // `non_finite` says that the box may hold NaN or infinity.
  void build(int channel, const T* box, const int* nodes, bool non_finite);

  // Clamps the staged points' values in one channel.
  void clip(int channel, StagedPoints<T>& points) const;

 private:
  // Writes the bounds of the nodes along `axis` and those after it, from the box's samples.
  GH_NO_INLINE void build_axis(int axis, const T* from, T* to) const;
  // Does `clip` in D axes, for one channel's `bounds` and `values`.
  template <int D>
  void clip_points(const T* bounds, T* values, const StagedPoints<T>& points) const;

  const BrickLayout& layout_;
  const int first_sample_;  // on each axis of the box, the one below the first node
  int strides_[kMaxBrickAxes] = {};
  const int* nodes_ = nullptr;
  bool non_finite_ = false;
  Int64 size_;
  Scratch<T> bounds_;
};

}  // namespace gh::cpu
