// Applies `clip=True` within one *brick*, a cache-sized box of the source. A node (a sample's
// place) is *bounded* by the least and the greatest sample within one step of it, and a result is
// clamped to the linear interpolant of those bounds. A node stores the pair (least, -greatest), so
// that one minimum serves both.
//
// To *stage* points is to gather a few hundred into dense arrays: each one's offset in the brick's
// table, and its fraction of its cell on each axis. A *lane* is one element of a SIMD vector, and a
// *quad* is 128 bits of one.
#include "brick_bounds.h"

#include <limits>

#include "../../core/clip.h"
#include "../constants.h"

namespace gh::cpu {
namespace {

// Returns the bounds interpolated along axis A and those after it, with a point in each lane.
// `cells` point at the bounds of each point's first node, `offset` is the step from there that the
// earlier axes have chosen, and `t` has the fractions. The result's `high` is still negated.
template <int A, int D, class T>
GH_INLINE Range<Vec<T>> interpolate_bounds(const T* const (&cells)[kLanes<T>], Int64 offset,
                                           const int* strides, const Vec<T> (&t)[D]) {
  if constexpr (A < D - 1) {
    return between(interpolate_bounds<A + 1>(cells, offset, strides, t),
                   interpolate_bounds<A + 1>(cells, offset + strides[A], strides, t), t[A]);
  } else {
    constexpr int Q = kQuadLanes<T>;
    Vec<T> columns[4 / Q][Q];
    for (int q = 0; q < 4 / Q; ++q) {
      columns_of<T>([&](int p) { return load<Quad<T>>(cells[p] + offset + q * Q); }, columns[q]);
    }
    const auto& upper = columns[4 / Q - 1];
    return between<Vec<T>>({columns[0][0], columns[0][1]}, {upper[Q - 2], upper[Q - 1]}, t[A]);
  }
}

}  // namespace

// Allocates the bounds of one brick, for all of its channels.
template <class T>
BrickBounds<T>::BrickBounds(const CpuJob<T>& job, const BrickLayout& layout)
    : layout_(layout), first_sample_(taps_below(job.kind) - 1) {
  const int last = layout.ndim - 1;
  for (int a = 0; a <= last; ++a)
    strides_[a] = 2 * layout.cell_strides[a] / layout.cell_strides[last];
  size_ = round_up(Int64{strides_[0]} * (layout.cells[0] + 3 + (last ? 0 : kLanes<T>)), kLanes<T>);
  bounds_ = Scratch<T>(size_ * layout.channels);
}

// Finds one channel's bounds from `box`, the brick's samples with those around it. `nodes` has
// their number on each axis, and `non_finite` says that the box may hold NaN or infinity.
template <class T>
void BrickBounds<T>::build(int channel, const T* box, const int* nodes, bool non_finite) {
  nodes_ = nodes;
  non_finite_ = non_finite;
  build_axis(0, box, bounds_.data() + channel * size_);
}

// Writes the bounds of the nodes along `axis` and those after it, from the box's samples. Each axis
// but the last works in place, and has room for its two further samples.
template <class T>
void BrickBounds<T>::build_axis(int axis, const T* from, T* to) const {
  using V = Vec<T>;
  constexpr int L = kLanes<T>;
  const int last = layout_.ndim - 1, row_nodes = nodes_[last];
  // Writes the pair (least, -greatest) of each three neighbouring samples of a row.
  const auto bound_row = [row_nodes, non_finite = non_finite_](
                             const T* row, T* pairs) __attribute__((always_inline)) {
    for (int x = 0; x < row_nodes; x += L) {
      const auto at = [&](int step) {
        const V sample = load<V>(row + x + step);
        return non_finite ? range_of<T>(sample) : Range<V>{sample, sample};
      };
      const Range<V> range = merge(merge(at(0), at(1)), at(2));
      store_interleaved(pairs + 2 * x, {range.low, -range.high});
    }
  };
  from += Int64{first_sample_} * layout_.box_strides[axis];
  if (axis >= last || axis >= kMaxBrickAxes - 1) return bound_row(from, to);

  const Int64 stride = strides_[axis], box_stride = layout_.box_strides[axis];
  const bool of_rows = axis + 1 == last;
  const Int64 used =
      of_rows ? 2 * round_up(row_nodes, L) : Int64{nodes_[axis + 1]} * strides_[axis + 1];
  for (int i = 0, count = nodes_[axis] + 2; i < count; ++i, from += box_stride, to += stride) {
    of_rows ? bound_row(from + first_sample_, to) : build_axis(axis + 1, from, to);
    if (i < 2) continue;
    T* node = to - 2 * stride;
    for (Int64 j = 0; j < used; j += L) {
      store(node + j,
            smaller(smaller(load<V>(node + j), load<V>(node + stride + j)), load<V>(to + j)));
    }
  }
}

// Clamps the staged points' values in one channel.
template <class T>
void BrickBounds<T>::clip(int channel, StagedPoints<T>& points) const {
  with_constant<1, kMaxBrickAxes>(layout_.ndim, [&](auto ndim) {
    clip_points<ndim()>(bounds_.data() + channel * size_, points.values[channel], points);
  });
}

// Does `clip` in D axes, a vector of points at a time.
template <class T>
template <int D>
void BrickBounds<T>::clip_points(const T* bounds, T* values, const StagedPoints<T>& points) const {
  using V = Vec<T>;
  constexpr int L = kLanes<T>;
  // With fractions below 1, rounding never takes the interpolant beyond its two nodes' bounds.
  const V below_one = broadcast<V>(1 - std::numeric_limits<T>::epsilon() / 2);
  // Turns an offset in the brick's table into one in the bounds, which have 2 elements to a node.
  const float scale = 2.0f / static_cast<float>(layout_.cell_strides[D - 1]);
  int strides[D];
  std::copy_n(strides_, D, strides);
  for (int i = 0, count = points.count; i < count; i += L) {
    const auto offsets =
        __builtin_convertvector(load<Vec<int, L>>(points.offsets + i), Vec<float, L>);
    int own_offsets[L];
    store(own_offsets, __builtin_convertvector(offsets * scale + 0.5f, Vec<int, L>));
    keep_in_memory(own_offsets);
    const T* cells[L];
    for (int p = 0; p < L; ++p) cells[p] = opaque(bounds + own_offsets[p]);
    V t[D];
    for (int a = 0; a < D; ++a) t[a] = smaller(load<V>(points.fractions[a] + i), below_one);
    const Range<V> found = interpolate_bounds<0>(cells, 0, strides, t);
    store(values + i, clip_to(load<V>(values + i), Range<V>{found.low, V{} - found.high}));
  }
}

template class BrickBounds<float>;
template class BrickBounds<double>;

}  // namespace gh::cpu
