// kClip for a map along the axes, a row of the output at a time and at any radius.
#include <limits>

#include "../../core/clip.h"
#include "../rows.h"
#include "brick_tasks.h"

namespace gh::cpu {
namespace {

constexpr int kMostCorners = 1 << (kMaxBrickAxes - 1);

template <class T>
bool is_aligned(const CpuJob<T>& job) {
  const auto& positions = job.positions;
  bool aligned = !positions.field && !positions.projective && job.output_ndim == job.kind.ndim;
  for (int a = 0; aligned && a < job.kind.ndim; ++a) {
    for (int j = 0; j < job.output_ndim; ++j) aligned &= a == j || positions.matrix[a][j] == 0;
  }
  return aligned;
}

template <class T>
class RowClipper {
 public:
  // `together` channels lie side by side in the source and in the output.
  RowClipper(const CpuJob<T>& job, Int64 together)
      : job_(job),
        last_(job.kind.ndim - 1),
        together_(together),
        load_samples_(row_loader<T>(job.source.dtype)),
        load_results_(row_loader<T>(job.output.dtype)),
        store_results_(row_storer<T>(job.output.dtype)) {}

  // Some rows of a channel, each from column `begin` to before `end`.
  void run(Int64 channel, Int64 first_row, Int64 end_row, Int64 begin, Int64 end) {
    if (!move_to(begin, end)) return;
    source_ = job_.source.data + channel * job_.source.channel_stride;
    for (NodeRow& row : node_rows_) row.is_known = false;
    for (Int64 row = first_row; row < end_row; ++row) {
      Int64 index[kMaxAxes];
      unravel(row, job_.output.shape, last_, index);
      bool inside = true;
      for (int a = 0; a < last_; ++a) inside &= place(a, index[a], cells_[a], fractions_[a]);
      if (!inside) continue;
      const Int64 flat = row * job_.output.shape[last_] + begin_;
      clip_row(bounds_from(0, 0),
               job_.output.data + channel * job_.output.channel_stride + flat * job_.output.stride);
    }
  }

 private:
  using V = Vec<T>;
  static constexpr int L = kLanes<T>;

  struct Row {
    std::vector<T> low, high;

    void resize(Int64 size) { low.resize(size + L), high.resize(size + L); }
    Range<V> at(Int64 i) const { return {load<V>(&low[i]), load<V>(&high[i])}; }
    void set(Int64 i, const Range<V>& range) {
      store(&low[i], range.low), store(&high[i], range.high);
    }
  };

  struct NodeRow : Row {
    bool is_known = false;
    Int64 node[kMaxBrickAxes] = {};
  };

  bool place(int a, Int64 i, Int64& cell, T& fraction) const {
    Int64 index[kMaxBrickAxes] = {};
    index[a] = i;
    const bool inside = split_position(
        job_.kind, job_, a, apply_row(job_.positions, a, index, last_ + 1), cell, fraction);
    fraction = std::min(fraction, 1 - std::numeric_limits<T>::epsilon() / 2);
    return inside;
  }

  // Points that give `cval` hold it already, and lie at the ends of a row.
  bool move_to(Int64 begin, Int64 end) {
    places_.clear(), shares_.clear();
    for (Int64 i = end - 1; i >= begin; --i) {
      Int64 cell = 0;
      T fraction = 0;
      if (!place(last_, i, cell, fraction)) continue;
      begin_ = i;
      for (Int64 c = together_ - 1; c >= 0; --c)
        places_.push_back(cell * together_ + c), shares_.push_back(fraction);
    }
    if (places_.empty()) return false;
    std::reverse(places_.begin(), places_.end()), std::reverse(shares_.begin(), shares_.end());
    const auto [lowest, highest] = std::minmax_element(places_.begin(), places_.end());
    const Int64 first_cell = *lowest / together_, radius = job_.clip_radii[last_];
    size_ = *highest - *lowest + 1 + together_;
    for (Int64& each : places_) each -= first_cell * together_;
    const Axis<Int64>& axis = job_.source.axes[last_];
    line_.assign(size_ + 2 * radius * together_, axis.stride / together_, [&](Int64 i) {
      const Int64 stored =
          stored_index(axis, first_cell - radius + i / together_, job_.source.mode);
      return stored == kFill ? kFill : stored * together_ + i % together_;
    });
    count_ = places_.size();
    places_.resize(count_ + L), shares_.resize(count_ + L), results_.resize(count_ + L);
    samples_.resize(line_.size() + L);
    columns_.resize(line_.size() + L);
    for (int corner = 0; corner < 1 << last_; ++corner)
      node_rows_[corner].resize(size_), blends_[corner].resize(size_);
    return true;
  }

  // Interpolated over axis `a` and those after it but the last. Bit b of `steps` is the corner's
  // step along an earlier axis b.
  const Row& bounds_from(int a, int steps) {
    if (a >= last_ || a >= kMaxBrickAxes - 1) return node_row(steps);
    const Row& lower = bounds_from(a + 1, steps);
    if (fractions_[a] == 0) return lower;
    const Row& upper = bounds_from(a + 1, steps | 1 << a);
    Row& blend = blends_[steps];
    const V t = broadcast<V>(fractions_[a]);
    for (Int64 i = 0, size = size_; i < size; i += L)
      blend.set(i, between(lower.at(i), upper.at(i), t));
    return blend;
  }

  // Neighbouring rows of the output share nodes, which keep their slots by parity.
  const Row& node_row(int steps) {
    Int64 node[kMaxBrickAxes] = {};
    int slot = 0;
    for (int a = 0; a < last_; ++a)
      slot |= static_cast<int>((node[a] = cells_[a] + (steps >> a & 1)) & 1) << a;
    NodeRow& row = node_rows_[slot];
    if (row.is_known && std::equal(node, node + last_, row.node)) return row;
    row.is_known = true;
    std::copy_n(node, last_, row.node);
    for (Int64 i = 0; i < line_.size(); i += L) columns_.set(i, empty_range<T, V>());
    add_columns(0, node, source_);
    const Int64 window = 2 * job_.clip_radii[last_] * together_, step = together_;
    for (Int64 i = 0, size = size_; i < size; i += L) {
      Range<V> range = columns_.at(i);
      for (Int64 j = step; j <= window; j += step) range = merge(range, columns_.at(i + j));
      row.set(i, range);
    }
    return row;
  }

  GH_NO_INLINE void add_columns(int a, const Int64* node, const char* address) {
    if (a < last_ && a < kMaxBrickAxes - 1) {
      for (Int64 i = node[a] - job_.clip_radii[a]; i <= node[a] + job_.clip_radii[a]; ++i) {
        add_columns(a + 1, node, step_to(address, job_.source.axes[a], i, job_.source.mode));
      }
      return;
    }
    line_.load(address, job_.source.dtype, load_samples_, static_cast<T>(job_.source.cval),
               samples_.data());
    T *low = columns_.low.data(), *high = columns_.high.data();
    const T* samples = samples_.data();
    for (Int64 i = 0, size = line_.size(); i < size; i += L) {
      const Range<V> range =
          merge({load<V>(low + i), load<V>(high + i)}, range_of<T>(load<V>(samples + i)));
      store(low + i, range.low), store(high + i, range.high);
    }
  }

  void clip_row(const Row& bounds, char* output) {
    const Int64 stride = job_.output.stride / together_, next = together_;
    T* results = results_.data();
    const T *low = bounds.low.data(), *high = bounds.high.data();
    load_results_(output, stride, count_, results);
    const Int64* places = places_.data();
    const T* shares = shares_.data();
    for (Int64 i = 0, count = count_; i < count; i += L) {
      const Range<V> lower{gather(low, places + i), gather(high, places + i)};
      const Range<V> upper{gather(low + next, places + i), gather(high + next, places + i)};
      store(results + i, clip_to(load<V>(results + i), between(lower, upper, load<V>(shares + i))));
    }
    store_results_(results, count_, output, stride);
  }

  const CpuJob<T>& job_;
  const int last_;
  const Int64 together_;
  const LoadRow<T> load_samples_, load_results_;
  const StoreRow<T> store_results_;
  const char* source_ = nullptr;
  Int64 begin_ = 0, count_ = 0, size_ = 0;  // the first column; a row's results; its bounds
  Int64 cells_[kMaxBrickAxes] = {};
  T fractions_[kMaxBrickAxes] = {};
  std::vector<Int64> places_;
  std::vector<T> shares_, samples_, results_;
  Line line_;
  Row columns_, blends_[kMostCorners];
  NodeRow node_rows_[kMostCorners];
};

}  // namespace

template <class T>
bool try_aligned_clip(const CpuJob<T>& job, Team& team) {
  const auto& source = job.source;
  const int last = job.kind.ndim - 1;
  // Only taps can tell which integers stand for results that were not finite.
  const bool may_have_holes = source.dtype <= kFloat16 || !is_finite(source.cval);
  if (job.kind.ndim > kMaxBrickAxes || !is_aligned(job) ||
      (may_have_holes && job.output.dtype > kFloat16)) {
    return false;
  }
  const bool side_by_side = source.axes[last].stride == source.channels * source.channel_stride &&
                            job.output.stride == source.channels * job.output.channel_stride &&
                            source.channels <= tuning::kChannelGroup;
  const Int64 together = side_by_side ? source.channels : 1, length = job.output.shape[last];
  const double step =
      clamp<double>(magnitude(job.positions.matrix[last][last]), 1, tuning::kClipRowSamples);
  const Int64 width = static_cast<Int64>(tuning::kClipRowSamples / step),
              pieces = divide_up(length, width);
  const Int64 rows = job.count / length, bands = divide_up(rows, tuning::kClipRows);
  PerWorker<RowClipper<T>> clippers(team);
  team.run(source.channels / together * bands * pieces, [&](Int64 number, int worker) {
    const Int64 begin = number % pieces * width, row = number / pieces % bands * tuning::kClipRows;
    clippers.get(worker, job, together)
        .run(number / pieces / bands, row, std::min(row + tuning::kClipRows, rows), begin,
             std::min(begin + width, length));
  });
  return true;
}

template bool try_aligned_clip(const CpuJob<float>&, Team&);
template bool try_aligned_clip(const CpuJob<double>&, Team&);

}  // namespace gh::cpu
