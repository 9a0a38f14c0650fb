// kClip for a map along the axes, a row of the output at a time and at any radius.
#include <limits>
#include <utility>

#include "../../core/clip.h"
#include "../rows.h"
#include "brick_tasks.h"

namespace gh::cpu {
namespace {

constexpr int kMostCorners = 1 << (kMaxBrickAxes - 1);
constexpr int kMostSlices = 64;  // in a ring. Wider windows find some of theirs twice.
constexpr int kScattered = -1;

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
        store_results_(row_storer<T>(job.output.dtype)),
        ring_(ring_size()),
        slices_(ring_ << std::max(last_ - 1, 0)) {}

  // Some rows of a channel, each from column `begin` to before `end`.
  void run(Int64 channel, Int64 first_row, Int64 end_row, Int64 begin, Int64 end) {
    const std::vector<Int64> places = find_places(begin, end);
    if (places.empty()) return;
    const auto [lowest, highest] = std::minmax_element(places.begin(), places.end());
    // Where a periodic mode wraps, the columns may span all of a long axis.
    if (*highest - *lowest > 2 * tuning::kClipRowSamples * static_cast<double>(together_)) {
      run(channel, first_row, end_row, begin, (begin + end) / 2);
      return run(channel, first_row, end_row, (begin + end) / 2, end);
    }
    move_to(places, *lowest / together_, *highest - *lowest + 1 + together_);
    source_ = job_.source.data + channel * job_.source.channel_stride;
    for (NodeRow& row : node_rows_) row.is_known = false;
    for (NodeRow& row : slices_) row.is_known = false;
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

    // Returns whether it holds the row of that node already.
    bool move_to(const Int64 (&other)[kMaxBrickAxes]) {
      if (std::exchange(is_known, true) && std::equal(node, std::end(node), other)) return true;
      std::copy_n(other, kMaxBrickAxes, node);
      return false;
    }
  };

  int ring_size() const {
    if (last_ == 0) return 1;
    const Int64 samples = static_cast<Int64>(tuning::kClipRowSamples) + job_.clip_radii[last_];
    const Int64 bytes = (4 * samples * together_ * Int64{sizeof(T)}) << (last_ - 1);
    const Int64 window = 2 * Int64{job_.clip_radii[last_ - 1]} + 2;
    return static_cast<int>(
        clamp<Int64>(std::min(window, tuning::kClipRingBytes / bytes), 1, kMostSlices));
  }

  // Finds the cell of output `i` on axis `a`. False where the result is `cval` already.
  bool place(int a, Int64 i, Int64& cell, T& fraction) const {
    Int64 index[kMaxBrickAxes] = {};
    index[a] = i;
    double x = apply_row(job_.positions, a, index, last_ + 1);
    // The interpolant rings farther out than its bounds reach, which are `cval` from here on.
    if (pads_with_cval(job_.source.mode) && is_finite(x)) {
      const double beyond = job_.clip_radii[a] + 1;
      x = clamp(x, -beyond, static_cast<double>(job_.source.axes[a].length - 1) + beyond);
    }
    const bool inside = split_position(job_.kind, job_, a, x, cell, fraction);
    fraction = std::min(fraction, 1 - std::numeric_limits<T>::epsilon() / 2);
    return inside;
  }

  // Points that give `cval` hold it already, and lie at the ends of a row.
  std::vector<Int64> find_places(Int64 begin, Int64 end) {
    std::vector<Int64> places;
    shares_.clear();
    for (Int64 i = end - 1; i >= begin; --i) {
      Int64 cell = 0;
      T fraction = 0;
      if (!place(last_, i, cell, fraction)) continue;
      begin_ = i;
      for (Int64 c = together_ - 1; c >= 0; --c)
        places.push_back(cell * together_ + c), shares_.push_back(fraction);
    }
    std::reverse(places.begin(), places.end()), std::reverse(shares_.begin(), shares_.end());
    return places;
  }

  void move_to(const std::vector<Int64>& places, Int64 first_cell, Int64 size) {
    const Int64 radius = job_.clip_radii[last_];
    size_ = size;
    set_places(places, first_cell * together_);
    const Axis<Int64>& axis = job_.source.axes[last_];
    line_.assign(size_ + 2 * radius * together_, axis.stride / together_, [&](Int64 i) {
      const Int64 stored =
          stored_index(axis, first_cell - radius + i / together_, job_.source.mode);
      return stored == kFill ? kFill : stored * together_ + i % together_;
    });
    shares_.resize(count_ + L), results_.resize(count_ + L);
    samples_.resize(line_.size() + L);
    columns_.resize(line_.size() + L);
    for (NodeRow& row : slices_) row.resize(line_.size() + L);
    for (int corner = 0; corner < 1 << last_; ++corner)
      node_rows_[corner].resize(size_), blends_[corner].resize(size_);
  }

  void set_places(const std::vector<Int64>& places, Int64 first) {
    count_ = places.size();
    places_.resize(round_up(count_, L));
    for (Int64 i = 0; i < round_up(count_, L); ++i)
      places_[i] = static_cast<int>(places[std::min(i, count_ - 1)] - first);
    starts_.clear();
    for (Int64 i = 0; i < count_; i += L) {
      const auto [lowest, highest] = std::minmax_element(&places_[i], &places_[i] + L);
      starts_.push_back(*highest - *lowest < L ? *lowest : kScattered);
    }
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
    if (row.move_to(node)) return row;
    const Row& columns = last_ ? merge_slices(node, slot) : slice(node, slices_[0]);
    const Int64 window = 2 * job_.clip_radii[last_] * together_, step = together_;
    for (Int64 i = 0, size = size_; i < size; i += L) {
      Range<V> range = columns.at(i);
      for (Int64 j = step; j <= window; j += step) range = merge(range, columns.at(i + j));
      row.set(i, range);
    }
    return row;
  }

  // The slices within a node's radius along the second last axis, which lie in a ring.
  const Row& merge_slices(const Int64 (&node)[kMaxBrickAxes], int slot) {
    const int a = last_ - 1, radius = job_.clip_radii[a];
    NodeRow* ring = &slices_[slot % (1 << a) * ring_];
    Int64 own[kMaxBrickAxes];
    std::copy_n(node, kMaxBrickAxes, own);
    for (int first = -radius; first <= radius; first += ring_) {
      const int count = std::min(ring_, radius + 1 - first);
      const T *lows[kMostSlices], *highs[kMostSlices];
      for (int k = 0; k < count; ++k) {
        own[a] = node[a] + first + k;
        const Row& row = slice(own, ring[(own[a] % ring_ + ring_) % ring_]);
        lows[k] = row.low.data(), highs[k] = row.high.data();
      }
      T *low = columns_.low.data(), *high = columns_.high.data();
      for (Int64 i = 0, size = line_.size(); i < size; i += L) {
        Range<V> range =
            first == -radius ? empty_range<T, V>() : Range<V>{load<V>(low + i), load<V>(high + i)};
        for (int k = 0; k < count; ++k)
          range = merge(range, {load<V>(lows[k] + i), load<V>(highs[k] + i)});
        store(low + i, range.low), store(high + i, range.high);
      }
    }
    return columns_;
  }

  // A *slice* bounds each sample of a row over the axes before the last two.
  const Row& slice(const Int64 (&node)[kMaxBrickAxes], NodeRow& row) {
    if (!row.move_to(node)) add_to_slice(0, node, source_, true, row);
    return row;
  }

  GH_NO_INLINE void add_to_slice(int a, const Int64* node, const char* address, bool is_first,
                                 Row& row) {
    if (a < last_ && a < kMaxBrickAxes - 1) {
      const int radius = a + 1 < last_ ? job_.clip_radii[a] : 0;
      for (int i = -radius; i <= radius; ++i) {
        const char* next = step_to(address, job_.source.axes[a], node[a] + i, job_.source.mode);
        add_to_slice(a + 1, node, next, is_first && i == -radius, row);
      }
      return;
    }
    line_.load(address, job_.source.dtype, load_samples_, static_cast<T>(job_.source.cval),
               samples_.data());
    T *low = row.low.data(), *high = row.high.data();
    const T* samples = samples_.data();
    for (Int64 i = 0, size = line_.size(); i < size; i += L) {
      Range<V> range = range_of<T>(load<V>(samples + i));
      if (!is_first) range = merge(range, {load<V>(low + i), load<V>(high + i)});
      store(low + i, range.low), store(high + i, range.high);
    }
  }

  void clip_row(const Row& bounds, char* output) {
    const Int64 stride = job_.output.stride / together_, next = together_;
    T* results = results_.data();
    const T *low = bounds.low.data(), *high = bounds.high.data();
    load_results_(output, stride, count_, results);
    const int *places = places_.data(), *starts = starts_.data();
    const T* shares = shares_.data();
    for (Int64 i = 0, count = count_; i < count; i += L) {
      const int start = starts[i / L];
      const auto nodes = [&](const T* from) {
        return start == kScattered ? gather(from, places + i)
                                   : gather_nearby(from, places + i, start);
      };
      const Range<V> lower{nodes(low), nodes(high)}, upper{nodes(low + next), nodes(high + next)};
      store(results + i, clip_to(load<V>(results + i), between(lower, upper, load<V>(shares + i))));
    }
    store_results_(results, count_, output, stride);
  }

  const CpuJob<T>& job_;
  const int last_;
  const Int64 together_;
  const LoadRow<T> load_samples_, load_results_;
  const StoreRow<T> store_results_;
  const int ring_;
  std::vector<NodeRow> slices_;  // a ring for each corner of the axes before the last two
  const char* source_ = nullptr;
  Int64 begin_ = 0, count_ = 0, size_ = 0;  // the first column; a row's results; its bounds
  Int64 cells_[kMaxBrickAxes] = {};
  T fractions_[kMaxBrickAxes] = {};
  std::vector<int> places_;  // of each result, among the bounds
  std::vector<int> starts_;  // for each vector of results, the lowest place if all are near it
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
