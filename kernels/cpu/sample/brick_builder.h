// Fills the table of one *brick*, a cache-sized box of the source: it loads the brick's samples,
// and convolves them into *jets*, the values and derivatives at its nodes. Sampling and slopes use
// it. A *node* is a sample's place on the grid.
//
// The *box* is those samples with the ones around them that the filters read. The *table* is what
// points read: the jets, or for a basis without derivatives the box. brick_builder.cpp describes
// the private methods.
#pragma once

#include "../rows.h"
#include "brick_layout.h"

namespace gh::cpu {

// What a brick's samples turned out to be.
enum class BrickContent {
  kFinite,
  kNonFinite,  // NaN or infinity, which must be kept from spreading
  kUniform,    // one finite value, as in a background: only the table's first element is set
  kInexact,    // 64-bit integers to copy, too large for the table to hold exactly
};

template <class T>
class BrickBuilder {
 public:
  BrickBuilder(const CpuJob<T>& job, const BrickLayout& layout);

  // Chooses the brick whose first cell is `corner`, which has an index for each axis. A *cell* is
  // the box between neighbouring samples.
  void move_to(const int* corner);

  // Fills `table` from the channel that starts at this address, and returns what the brick holds.
  BrickContent build(const char* channel, T* table);

  // These return the last build's samples, and its number of nodes on each axis. A brick without
  // jets has its box in its table instead.
  const T* box() const { return box_.data(); }
  const int* nodes() const { return nodes_; }

 private:
  // Tells whether this is the last axis. The second test bounds the recursions for the compiler.
  bool is_last(int axis) const { return axis >= last_ || axis >= kMaxBrickAxes - 1; }

  void load_box(const char* channel, T* box, bool clear_padding);

  // These recurse over the axes. Inlined into themselves they would take minutes to compile.
  GH_NO_INLINE void load_rows(int axis, const char* address, const char* next, T* to);
  GH_NO_INLINE void load_transposed(int axis, const char* address, T* to);
  GH_NO_INLINE bool is_uniform(int axis, const T* box, T value) const;
  GH_NO_INLINE bool has_non_finite(int axis, const T* box) const;

  template <int Multiplicity, int Radius, bool NonFinite>
  GH_NO_INLINE void differentiate(int axis, const T* from, T* table);
  template <int Multiplicity, int Radius>
  void make_jets(bool non_finite, T* table);

  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  const LoadRow<T> load_row_;
  const int last_;
  int dense_axis_;  // the one with the closest samples in the source
  int tile_size_ = 0;
  bool met_non_finite_ = false;
  int nodes_[kMaxBrickAxes] = {};
  Line lines_[kMaxBrickAxes];
  Scratch<T> box_, tile_;
  Scratch<T> slices_[kMaxBrickAxes];  // a node's derivatives along one axis
};

}  // namespace gh::cpu
