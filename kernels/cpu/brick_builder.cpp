#include "brick_builder.h"

#include <stdexcept>

namespace gh::cpu {
namespace {

constexpr int kPrefetchRows = 8;

// A vector of nodes' values and derivatives. Their neighbours are `stride` elements away.
template <int Multiplicity, int Radius, bool Holes, class V, class T>
GH_INLINE void filter_nodes(const T (&filters)[kMaxMultiplicity][kMaxRadius + 1], const T* nodes,
                            Int64 stride, V (&jet)[Multiplicity]) {
  const auto at = [&](int m) { return load<V>(nodes + m * stride); };
  jet[0] = at(0);
  jet[1] = filter_line<1, Radius>(filters[1], at);
  if constexpr (Multiplicity == 3) jet[2] = filter_line<2, Radius>(filters[2], at);
  if constexpr (Holes) {
    for (int k = 1; k < Multiplicity; ++k)
      jet[k] = mend_derivative(k, jet[k], at(-1), at(0), at(1));
  }
}

}  // namespace

template <class T>
BrickBuilder<T>::BrickBuilder(const CpuJob<T>& job, const BrickLayout& layout)
    : job_(job),
      layout_(layout),
      load_row_(row_loader<T>(job.source.dtype)),
      last_(layout.ndim - 1),
      dense_axis_(last_) {
  const auto gap = [&](int a) { return magnitude(job.source.axes[a].stride); };
  for (int a = 0; a < last_; ++a) {
    const bool worth_it = gap(last_) >= kCacheLine && job.source.axes[a].stored >= kLanes<T>;
    if (worth_it && 2 * gap(a) < gap(dense_axis_)) dense_axis_ = a;
  }
  if (dense_axis_ != last_) {
    const int samples = layout.cells[dense_axis_] + tap_count(job.kind) - 1;
    tile_ = Scratch<T>(kLanes<T> * round_up(samples, kLanes<T>));
  }
  if (!layout.has_jets) return;
  box_ = Scratch<T>(layout.box_size);
  for (int a = 0; a < last_; ++a) {
    slices_[a] = Scratch<T>((job.kind.multiplicity - 1) * layout.box_strides[a]);
  }
}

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

template <class T>
bool BrickBuilder<T>::build(const char* channel, T* table) {
  const auto& source = job_.source;
  T* box = layout_.has_jets ? box_.data() : table;
  dense_axis_ == last_ ? load_rows(0, channel, box) : load_transposed(0, channel, box);
  const bool may_have_holes = source.dtype <= kFloat16 || !is_finite(static_cast<T>(source.cval));
  const bool holes = job_.contain_holes && may_have_holes && has_holes(0, box);
  if (!layout_.has_jets) return holes;

  const int multiplicity = job_.kind.multiplicity, radius = job_.kind.radius;
  if (multiplicity == 2 && radius == 1) {
    make_jets<2, 1>(holes, table);
  } else if (multiplicity == 2 && radius == 5) {
    make_jets<2, 5>(holes, table);
  } else if (multiplicity == 3 && radius == 1) {
    make_jets<3, 1>(holes, table);
  } else if (multiplicity == 3 && radius == 10) {
    make_jets<3, 10>(holes, table);
  } else {
    throw std::logic_error("no convolution is compiled for a filter of this radius");
  }
  return holes;
}

template <class T>
void BrickBuilder<T>::load_rows(int axis, const char* address, T* to) {
  const T cval = static_cast<T>(job_.source.cval);
  const Line &line = lines_[axis], &row = lines_[last_];
  if (is_last(axis)) return row.load(address, job_.source.dtype, load_row_, cval, to);
  for (Int64 i = 0; i < line.size(); ++i, to += layout_.box_strides[axis]) {
    if (!is_last(axis + 1)) {
      load_rows(axis + 1, line.step(address, i), to);
      continue;
    }
    if (i + kPrefetchRows < line.size()) row.prefetch(line.step(address, i + kPrefetchRows));
    row.load(line.step(address, i), job_.source.dtype, load_row_, cval, to);
  }
}

// Reads along the dense axis, as for Fortran order, and turns tiles of kLanes such rows.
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

// Padding may hold holes of an earlier brick. That costs time, and changes no result.
template <class T>
bool BrickBuilder<T>::has_holes(int axis, const T* box) const {
  const Int64 stride = layout_.box_strides[axis];
  if (!is_last(axis + 1)) {
    for (Int64 i = 0; i < lines_[axis].size(); ++i) {
      if (has_holes(axis + 1, box + i * stride)) return true;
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
  return !all(is_finite(bit_cast<Vec<T>>(highest)));
}

template <class T>
template <int Multiplicity, int Radius>
void BrickBuilder<T>::make_jets(bool holes, T* table) {
  holes ? differentiate<Multiplicity, Radius, true>(0, box_.data(), table)
        : differentiate<Multiplicity, Radius, false>(0, box_.data(), table);
}

// Goes node by node along `axis`, so that only one slice of each derivative exists at a time.
template <class T>
template <int Multiplicity, int Radius, bool Holes>
void BrickBuilder<T>::differentiate(int axis, const T* from, T* table) {
  // A local copy cannot alias the stores, and so stays in registers.
  T filters[kMaxMultiplicity][kMaxRadius + 1];
  std::memcpy(filters, job_.basis.filters, sizeof(filters));
  const int row_nodes = nodes_[last_];
  const auto finish_row = [&](const T* row, T* to) {
    for (int x = 0; x < row_nodes; x += kLanes<T>) {
      Vec<T> jet[Multiplicity];
      filter_nodes<Multiplicity, Radius, Holes>(filters, row + Radius + x, 1, jet);
      store_interleaved(to + x * Multiplicity, jet);
    }
  };
  if (is_last(axis)) return finish_row(from, table);

  const Int64 size = layout_.box_strides[axis], term_stride = layout_.term_strides[axis];
  T* slices = slices_[axis].data();
  for (int node = 0, count = nodes_[axis]; node < count; ++node) {
    const T* values = from + (node + Radius) * size;
    for (Int64 i = 0; i < size; i += kWideLanes<T>) {
      Wide<T> jet[Multiplicity];
      filter_nodes<Multiplicity, Radius, Holes>(filters, values + i, size, jet);
      for (int k = 1; k < Multiplicity; ++k) store(slices + (k - 1) * size + i, jet[k]);
    }
    for (int k = 0; k < Multiplicity; ++k, table += term_stride) {
      const T* slice = k == 0 ? values : slices + (k - 1) * size;
      is_last(axis + 1) ? finish_row(slice, table)
                        : differentiate<Multiplicity, Radius, Holes>(axis + 1, slice, table);
    }
  }
}

template class BrickBuilder<float>;
template class BrickBuilder<double>;

}  // namespace gh::cpu
