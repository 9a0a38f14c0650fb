// Loads the samples of a *brick*, a cache-sized box of the source, and filters them into *jets*:
// each node's value and derivatives. brick_layout.h describes the box and the table that this
// fills. A *node* is a sample's place on the grid.
//
// The *box* is the brick's samples and those around it that the filters read, as floats. The
// *table* is what points read: the jets, or for a basis without derivatives the box itself.
// `Multiplicity` is 2 for a value and a slope on each axis, and 3 with a second derivative.
// `Radius` is the filters'. The *paired* layout, for float32 cubics on AVX2, joins the last two
// axes: a node of the table holds (f, f_y, f_x, f_xy) side by side. `cval` is the constant that
// stands for what lies outside the source.
#include "brick_builder.h"

#include <stdexcept>

#include "../../core/neighbours.h"

namespace gh::cpu {
namespace {

// Finds the values and derivatives of a vector of nodes, whose neighbours are `stride` elements
// away.
template <int Multiplicity, int Radius, bool NonFinite, class V, class T>
GH_INLINE void filter_nodes(const T (&filters)[kMaxMultiplicity][kMaxRadius + 1], const T* nodes,
                            Int64 stride, V (&jet)[Multiplicity]) {
  const auto at = [&](int m) { return load<V>(nodes + m * stride); };
  jet[0] = at(0);
  jet[1] = filter_line<1, Radius>(filters[1], at);
  if constexpr (Multiplicity == 3) jet[2] = filter_line<2, Radius>(filters[2], at);
  if constexpr (NonFinite) {
    for (int k = 1; k < Multiplicity; ++k)
      jet[k] = repair_derivative(k, jet[k], {at(-1), at(0), at(1)});
  }
}

}  // namespace

// Allocates the scratch, and chooses the *dense* axis, along which the source is read.
template <class T>
BrickBuilder<T>::BrickBuilder(const CpuJob<T>& job, const BrickLayout& layout)
    : job_(job),
      layout_(layout),
      load_row_(row_loader<T>(job.source.dtype)),
      last_(layout.ndim - 1),
      dense_axis_(last_) {
  // Returns the distance in bytes between neighbouring samples along axis `a`.
  const auto gap = [&](int a) { return magnitude(job.source.axes[a].stride); };
  for (int a = 0; a < last_; ++a) {
    const bool worth_it = gap(last_) >= kCacheLine && job.source.axes[a].stored >= kLanes<T>;
    if (worth_it && 2 * gap(a) < gap(dense_axis_)) dense_axis_ = a;
  }
  if (dense_axis_ != last_) {
    const int samples = layout.cells[dense_axis_] + tap_count(job.kind) - 1;
    tile_size_ = kLanes<T> * round_up(samples, kLanes<T>);
    tile_ = Scratch<T>(tile_size_);
  }
  if (!layout.has_jets) return;
  box_ = Scratch<T>(layout.box_size + layout.box_strides[0]);
  for (int a = 0; a < last_; ++a) {
    slices_[a] = Scratch<T>(2 * (job.kind.multiplicity - 1) * layout.box_strides[a] +
                            layout.box_strides[a + 1]);
  }
}

// Chooses the brick whose first cell is `corner`, and finds where its samples lie in the source.
template <class T>
void BrickBuilder<T>::move_to(const int* corner) {
  for (int a = 0; a <= last_; ++a) {
    const Axis<Int64>& axis = job_.source.axes[a];
    const Int64 cells = std::min<Int64>(layout_.cells[a], axis.last_cell - corner[a] + 1);
    const Int64 first = corner[a] - taps_below(job_.kind);
    nodes_[a] = static_cast<int>(cells) + 1;
    lines_[a].assign(cells + tap_count(job_.kind) - 1, axis.stride,
                     [&](Int64 i) { return stored_index(axis, first + i, job_.source.mode); });
  }
}

// Fills `table` from the channel at this address, and returns kFinite, or kNonFinite if it met NaN
// or infinity that must not spread. With kUniform all samples are equal, and only table[0] counts.
// With kInexact, integers that must be copied are 2^53 or more, and the table is of no use.
template <class T>
BrickContent BrickBuilder<T>::build(const char* channel, T* table) {
  const auto& source = job_.source;
  T* box = layout_.has_jets ? box_.data() : table;
  const bool must_be_exact = copies_wide_integers(job_);
  load_box(channel, box, must_be_exact);
  if (must_be_exact &&
      std::any_of(box, box + layout_.box_size, [](T x) { return magnitude(x) >= T{0x1p53}; })) {
    return BrickContent::kInexact;
  }
  if (is_finite(box[0]) && is_uniform(0, box, box[0])) {
    table[0] = box[0];
    return BrickContent::kUniform;
  }
  // The types up to kFloat16 are the floats. A `cval` so large that sums may overflow counts too.
  const bool may_have_non_finite =
      source.dtype <= kFloat16 || !is_finite(static_cast<T>(source.cval) * T{kHeadroom});
  bool non_finite = job_.contain_non_finite && may_have_non_finite && has_non_finite(0, box);
  if (non_finite && std::exchange(met_non_finite_, true)) {
    // They may be an earlier brick's, in the padding. Results must not depend on that.
    load_box(channel, box, true);
    non_finite = has_non_finite(0, box);
  }
  const BrickContent content = non_finite ? BrickContent::kNonFinite : BrickContent::kFinite;
  if (!layout_.has_jets) return content;

  const int multiplicity = job_.kind.multiplicity, radius = job_.kind.radius;
  if (multiplicity == 2 && radius == 1) {
    make_jets<2, 1>(non_finite, table);
  } else if (multiplicity == 2 && radius == 5) {
    make_jets<2, 5>(non_finite, table);
  } else if (multiplicity == 3 && radius == 1) {
    make_jets<3, 1>(non_finite, table);
  } else if (multiplicity == 3 && radius == 10) {
    make_jets<3, 10>(non_finite, table);
  } else {
    throw std::logic_error("no convolution is compiled for a filter of this radius");
  }
  return content;
}

// Fills the box with one channel's samples, converted, and with the boundary mode applied. With
// `clear_padding`, it first zeroes the box, so that the padding of its rows holds no old samples.
template <class T>
void BrickBuilder<T>::load_box(const char* channel, T* box, bool clear_padding) {
  if (clear_padding) {
    std::fill_n(box, layout_.box_size, T{0});
    std::fill_n(tile_.data(), tile_size_, T{0});
  }
  dense_axis_ == last_ ? load_rows(0, channel, nullptr, box) : load_transposed(0, channel, box);
}

// Loads the box along `axis` and those after it, row by row. `next` is the slice that will be
// loaded after this one, if any.
template <class T>
void BrickBuilder<T>::load_rows(int axis, const char* address, const char* next, T* to) {
  const T cval = static_cast<T>(job_.source.cval);
  const int dtype = job_.source.dtype;
  const Line &line = lines_[axis], &row = lines_[last_];
  if (is_last(axis)) return row.load(address, dtype, load_row_, cval, to);
  const Int64 count = line.size(), stride = layout_.box_strides[axis];
  // Returns the address of slice i, which continues into `next`, or null beyond that.
  const auto ahead = [&](Int64 i) {
    return i < count ? line.step(address, i) : i < 2 * count ? line.step(next, i - count) : nullptr;
  };
  for (Int64 i = 0; i < count; ++i, to += stride) {
    if (is_last(axis + 1)) {
      row.prefetch(ahead(i + tuning::kPrefetchRows));
      row.load(line.step(address, i), dtype, load_row_, cval, to);
    } else {
      load_rows(axis + 1, line.step(address, i), ahead(i + 1), to);
    }
  }
}

// Loads the box along the dense axis, as for Fortran order, and transposes tiles of kLanes such
// rows.
template <class T>
void BrickBuilder<T>::load_transposed(int axis, const char* address, T* to) {
  if (axis == dense_axis_ && !is_last(axis)) return load_transposed(axis + 1, address, to);
  const Line &line = lines_[axis], &dense = lines_[dense_axis_];
  if (!is_last(axis)) {
    for (Int64 i = 0; i < line.size(); ++i) {
      load_transposed(axis + 1, line.step(address, i), to + i * layout_.box_strides[axis]);
    }
    return;
  }
  constexpr int L = kLanes<T>, Q = kQuadLanes<T>;
  const T cval = static_cast<T>(job_.source.cval);
  const Int64 pitch = round_up(dense.size(), L), stride = layout_.box_strides[dense_axis_];
  T* tile = tile_.data();
  for (Int64 x = 0; x < line.size(); x += L) {
    for (int p = 0; p < L && x + p < line.size(); ++p) {
      if (x + p + L < line.size()) dense.prefetch(line.step(address, x + p + L));
      dense.load(line.step(address, x + p), job_.source.dtype, load_row_, cval, tile + p * pitch);
    }
    for (Int64 i = 0; i < dense.size(); i += Q) {
      Vec<T> columns[Q];
      columns_of<T>([&](int p) { return load<Quad<T>>(tile + p * pitch + i); }, columns);
#pragma GCC unroll 4
      for (int k = 0; k < Q; ++k) {
        if (i + k < dense.size()) store(to + (i + k) * stride + x, columns[k]);
      }
    }
  }
}

// Tells whether all samples of the box equal `value`, along `axis` and those after it.
template <class T>
bool BrickBuilder<T>::is_uniform(int axis, const T* box, T value) const {
  const Int64 count = lines_[axis].size();
  if (is_last(axis))
    return std::all_of(box, box + count, [=](T sample) { return sample == value; });
  const Int64 width = lines_[last_].size(), tail = width - kLanes<T>;
  for (Int64 i = 0; i < count; ++i, box += layout_.box_strides[axis]) {
    if (!is_last(axis + 1) || tail < 0) {
      if (!is_uniform(axis + 1, box, value)) return false;
      continue;
    }
    auto same = load<Vec<T>>(box + tail) == value;
    for (Int64 x = 0; x < tail; x += kLanes<T>) same &= load<Vec<T>>(box + x) == value;
    if (!all(same)) return false;
  }
  return true;
}

// Tells whether the box, with its padding, holds NaN or infinity. Samples so large that their sums
// may overflow count too.
template <class T>
bool BrickBuilder<T>::has_non_finite(int axis, const T* box) const {
  const Int64 stride = layout_.box_strides[axis];
  if (!is_last(axis + 1)) {
    for (Int64 i = 0; i < lines_[axis].size(); ++i) {
      if (has_non_finite(axis + 1, box + i * stride)) return true;
    }
    return false;
  }
  Vec<unsigned> highest{};
  const Int64 words = lines_[axis].size() * stride * Int64{sizeof(T)} / 4;
  // Non-finite numbers have all of their exponent bits set.
  const auto exponent =
      bit_cast<Vec<unsigned>>(broadcast<Vec<T>>(std::numeric_limits<T>::infinity()));
  for (Int64 i = 0; i < words; i += kLanes<unsigned>) {
    const auto bits = load<Vec<unsigned>>(reinterpret_cast<const char*>(box) + 4 * i);
    highest = larger(highest, bits & exponent);
  }
  return !all(is_finite(bit_cast<Vec<T>>(highest) * T{kHeadroom}));
}

// Filters the loaded box into `table`. With `non_finite`, it repairs derivatives that are not
// finite.
template <class T>
template <int Multiplicity, int Radius>
void BrickBuilder<T>::make_jets(bool non_finite, T* table) {
  non_finite ? differentiate<Multiplicity, Radius, true>(0, box_.data(), table)
             : differentiate<Multiplicity, Radius, false>(0, box_.data(), table);
}

// Writes the jets along `axis` and those after it. It goes node by node, so that the slices of
// derivatives stay in L1.
template <class T>
template <int Multiplicity, int Radius, bool NonFinite>
void BrickBuilder<T>::differentiate(int axis, const T* from, T* table) {
  // A local copy cannot alias the stores, and so stays in registers.
  T filters[kMaxMultiplicity][kMaxRadius + 1];
  std::memcpy(filters, job_.basis.filters, sizeof(filters));
  const int row_nodes = nodes_[last_];
  // Filters one row along the last axis, and writes it to `to` as [node][derivative].
  const auto finish_row = [&](const T* row, T* to) {
    for (int x = 0; x < row_nodes; x += kLanes<T>) {
      Vec<T> jet[Multiplicity];
      filter_nodes<Multiplicity, Radius, NonFinite>(filters, row + Radius + x, 1, jet);
      store_interleaved(to + x * Multiplicity, jet);
    }
  };
  if (is_last(axis)) return finish_row(from, table);

  const Int64 size = layout_.box_strides[axis], term_stride = layout_.term_strides[axis];
  T* slices = slices_[axis].data();
  const bool paired = layout_.paired && is_last(axis + 1);
  // Two nodes at a time share most of their loads. The buffers have a spare slice for an odd count.
  constexpr int kTogether = Radius <= 5 ? 2 : 1;
  for (int first = 0, count = nodes_[axis]; first < count; first += kTogether) {
    const T* values = from + (first + Radius) * size;
    // Returns the scratch for derivative k (from 1) of one of the nodes that are done together.
    const auto slice_of = [&](int node, int k) {
      return slices + (node * (Multiplicity - 1) + k - 1) * size;
    };
    for (Int64 i = 0; i < size; i += kLanes<T>) {
      Vec<T> jets[kTogether][Multiplicity];
      for (int node = 0; node < kTogether; ++node) {
        filter_nodes<Multiplicity, Radius, NonFinite>(filters, values + node * size + i, size,
                                                      jets[node]);
      }
      for (int node = 0; node < kTogether; ++node) {
        for (int k = 1; k < Multiplicity; ++k) store(slice_of(node, k) + i, jets[node][k]);
      }
    }
    for (int node = 0; node < kTogether && first + node < count; ++node, values += size) {
      if constexpr (sizeof(T) == 4 && Multiplicity == 2) {
        if (paired) {
          for (int x = 0; x < row_nodes; x += kLanes<T>) {
            Vec<T> plain[2], sloped[2];
            filter_nodes<2, Radius, NonFinite>(filters, values + Radius + x, 1, plain);
            filter_nodes<2, Radius, NonFinite>(filters, slice_of(node, 1) + Radius + x, 1, sloped);
            Vec<T> jet[4] = {plain[0], sloped[0], plain[1], sloped[1]};
            store_quadruples(table + 4 * x, jet);
          }
          table += term_stride;
          continue;
        }
      }
      for (int k = 0; k < Multiplicity; ++k, table += term_stride) {
        const T* slice = k == 0 ? values : slice_of(node, k);
        is_last(axis + 1) ? finish_row(slice, table)
                          : differentiate<Multiplicity, Radius, NonFinite>(axis + 1, slice, table);
      }
    }
  }
}

template class BrickBuilder<float>;
template class BrickBuilder<double>;

}  // namespace gh::cpu
