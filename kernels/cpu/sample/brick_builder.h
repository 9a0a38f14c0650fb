// Fills one brick's table: loads its box of samples, and convolves that into jets.
#pragma once

#include "../rows.h"
#include "brick_layout.h"

namespace gh::cpu {

enum class BrickContent {
  kFinite,
  kHoles,    // that must be contained
  kUniform,  // one finite value, as in a background: only the table's first element is set
  kInexact,  // 64-bit integers to copy, too large for the table to hold exactly
};

template <class T>
class BrickBuilder {
 public:
  BrickBuilder(const CpuJob<T>& job, const BrickLayout& layout);

  void move_to(const int* corner);

  BrickContent build(const char* channel, T* table);

  // Of the last build. A brick without jets has its box in its table.
  const T* box() const { return box_.data(); }
  const int* nodes() const { return nodes_; }

 private:
  // The second test lets the compiler see that the recursions stay within the arrays.
  bool is_last(int axis) const { return axis >= last_ || axis >= kMaxBrickAxes - 1; }

  void load_box(const char* channel, T* box, bool clear_padding);

  // These recurse over the axes. Inlined into themselves they would take minutes to compile.
  GH_NO_INLINE void load_rows(int axis, const char* address, const char* next, T* to);
  GH_NO_INLINE void load_transposed(int axis, const char* address, T* to);
  GH_NO_INLINE bool is_uniform(int axis, const T* box, T value) const;
  GH_NO_INLINE bool has_holes(int axis, const T* box) const;

  template <int Multiplicity, int Radius, bool Holes>
  GH_NO_INLINE void differentiate(int axis, const T* from, T* table);
  template <int Multiplicity, int Radius>
  void make_jets(bool holes, T* table);

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  const LoadRow<T> load_row_;
  const int last_;
  int dense_axis_;  // the one with the closest samples in the source
  int tile_size_ = 0;
  bool met_holes_ = false;
  int nodes_[kMaxBrickAxes] = {};
  Line lines_[kMaxBrickAxes];
  Scratch<T> box_, tile_;
  Scratch<T> slices_[kMaxBrickAxes];  // a node's derivatives along one axis
};

}  // namespace gh::cpu
