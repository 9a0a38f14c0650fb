// The bounds of core/clip.h for the nodes of one brick, at radius 1.
//
// Each node holds its least sample and minus its greatest, so that one minimum serves both. Nodes
// lie as they do in the brick's table, but two elements apart.
#pragma once

#include "stencils.h"

namespace gh::cpu {

template <class T>
class BrickBounds {
 public:
  BrickBounds(const CpuJob<T>& job, const BrickLayout& layout);

  // `nodes` has their number on each axis.
  void build(int channel, const T* box, const int* nodes, bool holes);

  void clip(int channel, StagedPoints<T>& points) const;

 private:
  GH_NO_INLINE void build_axis(int axis, const T* from, T* to) const;
  template <int D>
  void clip_points(const T* bounds, T* values, const StagedPoints<T>& points) const;

  const BrickLayout& layout_;
  const int first_sample_;  // on each axis of the box, the one below the first node
  int strides_[kMaxBrickAxes] = {};
  const int* nodes_ = nullptr;
  bool holes_ = false;
  Int64 size_;
  Scratch<T> bounds_;
};

}  // namespace gh::cpu
