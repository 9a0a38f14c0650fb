// The CPU's fast path for `clip=True` (core/clip.h) on a map along the axes, at any radius. It
// clamps the results that the output holds already, one tile of the output at a time.
//
// An output lies between two *nodes* of each axis. A node's *bounds* are the least and the greatest
// sample in its *window*, the samples within the radius of it. To *merge* bounds is to take the
// range that holds them all. A *plane* is a tile's bounds at one node of its first axis.
//
// The least and the greatest of a box of samples can be found one axis at a time, and so can their
// linear interpolation. So for one node of a tile's first axis:
//
//   1. merge the source's rows in that node's window into a plane of bounds;
//   2. merge the windows of each further axis;
//   3. interpolate along the last axis, and then along the others, back to the second.
//
// The outputs between two such planes are then clamped to the blend of both.
//
// The index kFill stands for `cval`, the constant outside the source.
#include "../constants.h"
#include "../rows.h"
#include "brick_layout.h"
#include "clip_tiles.h"

namespace gh::cpu {
namespace {

// Tells whether each source coordinate depends only on the output index of the same axis.
template <class T>
bool is_aligned(const CpuJob<T>& job) {
  const auto& positions = job.positions;
  bool aligned = !positions.field && !positions.projective && job.output_ndim == job.kind.ndim;
  for (int a = 0; aligned && a < job.kind.ndim; ++a) {
    for (int j = 0; j < job.output_ndim; ++j) aligned &= a == j || positions.matrix[a][j] == 0;
  }
  return aligned;
}

// An array of lower bounds and one of upper bounds, read and written a vector at a time.
template <class T>
class Bounds {
 public:
  using V = Vec<T>;

  struct View {
    T *low, *high;

    GH_INLINE View operator+(Int64 i) const { return {low + i, high + i}; }
    // These two read and write the vector of bounds that starts at element i.
    GH_INLINE Range<V> at(Int64 i) const { return {load<V>(low + i), load<V>(high + i)}; }
    GH_INLINE void set(Int64 i, const Range<V>& range) const {
      store(low + i, range.low), store(high + i, range.high);
    }
  };

  // Returns a view with room for `size` bounds. What it held before may be lost.
  View with_room_for(Int64 size) {
    if (size > room_) storage_ = Scratch<T>(2 * (room_ = size) + kLanes<T>);
    return view();
  }

  // Returns a view of the bounds that it holds.
  View view() const { return {storage_.data(), storage_.data() + room_ + kLanes<T>}; }

 private:
  Scratch<T> storage_;
  Int64 room_ = 0;
};

// One thread's scratch and loops for clipping its tiles.
template <class T>
class TileClipper {
 public:
  // `row_channels` channels lie side by side in the source and in the output, and count as one row.
  TileClipper(const CpuJob<T>& job, Int64 row_channels)
      : job_(job),
        last_(std::max(job.kind.ndim - 1, 1)),
        row_channels_(row_channels),
        load_samples_(row_loader<T>(job.source.dtype)),
        load_results_(row_loader<T>(job.output.dtype)),
        store_results_(row_storer<T>(job.output.dtype)) {
    // A 1-D job gets a first axis of one sample.
    const int added = last_ + 1 - job.kind.ndim;
    for (Int64 a = job.kind.ndim - 1, stride = job.output.stride; a >= 0; --a) {
      source_strides_[a + added] = job.source.axes[a].stride;
      output_strides_[a + added] = stride;
      stride *= job.output.shape[a];
    }
  }

  // Clamps the outputs from `begin` to before `end` on each axis, in the `row_channels`
  // channels from `channel` on.
  void clip(Int64 channel, const Int64* begin, const Int64* end) {
    axes_.clear();
    if (job_.kind.ndim == 1) axes_.emplace_back();
    for (int a = 0; a < job_.kind.ndim; ++a) {
      if (axes_.emplace_back(job_, a, begin[a], end[a]).outputs.empty()) return;
    }
    prepare_rows();
    source_ = job_.source.data + channel * job_.source.channel_stride;
    char* output = job_.output.data + channel * job_.output.channel_stride +
                   axes_[last_].outputs.front().index * job_.output.stride;
    planes_node_[0] = planes_node_[1] = -1;
    for (const auto& [index, node, fraction] : axes_[0].outputs) {
      View lower = plane_at(node), upper = fraction == 0 ? lower : plane_at(node + 1);
      clip_rows(1, lower, upper, fraction, output + index * output_strides_[0]);
    }
  }

 private:
  using V = Vec<T>;
  using View = typename Bounds<T>::View;
  static constexpr int L = kLanes<T>;

  // Tells whether this is the last axis. The second test bounds the recursions for the compiler.
  bool is_last(int axis) const { return axis >= last_ || axis >= kMaxBrickAxes - 1; }

  // Lays out the tile's last axis, which all its rows share: where to load each sample, and each
  // result's lower node and fraction. Rows are [position][channel], padded to whole vectors.
  void prepare_rows() {
    const AxisTile<T>& axis = axes_[last_];
    const Int64 samples = static_cast<Int64>(axis.samples.size()) * row_channels_;
    line_.assign(samples, source_strides_[last_] / row_channels_, [&](Int64 i) {
      const Int64 index = axis.samples[i / row_channels_];
      return index == kFill ? kFill : index * row_channels_ + i % row_channels_;
    });
    node_offsets_.clear(), fractions_.clear();
    for (const auto& output : axis.outputs) {
      for (Int64 c = 0; c < row_channels_; ++c) {
        node_offsets_.push_back(static_cast<int>(axis.windows[output.node] * row_channels_ + c));
        fractions_.push_back(output.fraction);
      }
    }
    row_results_ = static_cast<Int64>(node_offsets_.size());
    sample_pitch_ = round_up(samples, L), result_pitch_ = round_up(row_results_, L);
    node_offsets_.resize(result_pitch_, node_offsets_.back()), fractions_.resize(result_pitch_);
    lowest_offsets_.clear();
    for (const int* first = node_offsets_.data(); first != node_offsets_.data() + result_pitch_;
         first += L) {
      const auto [lowest, highest] = std::minmax_element(first, first + L);
      lowest_offsets_.push_back(*highest - *lowest < L ? *lowest : kFarApart);
    }
    row_.assign(std::max(sample_pitch_, result_pitch_), 0);
  }

  // Returns the bounds at a node of the first axis, on the outputs of all other axes, in C order.
  // Neighbouring outputs share their nodes, so the last even one and the last odd one are kept.
  View plane_at(int node) {
    Bounds<T>& plane = planes_[node % 2];
    if (std::exchange(planes_node_[node % 2], node) == node) return plane.view();
    Int64 rows = 1;
    for (int a = 1; a < last_; ++a) rows *= static_cast<Int64>(axes_[a].samples.size());
    View to = plane.with_room_for(rows * sample_pitch_);
    merge_source_rows(1, 0, false, axes_[0].samples.data() + axes_[0].windows[node], to);

    // Each step reads the plane, writes the spare, and swaps the two.
    Int64 outer = 1;
    for (int a = 1; a < last_; outer *= static_cast<Int64>(axes_[a++].windows.size())) {
      rows /= static_cast<Int64>(axes_[a].samples.size());
      merge_windows(axes_[a], outer, rows * sample_pitch_, plane);
    }
    merge_and_interpolate_last_axis(outer, plane);
    Int64 inner = result_pitch_;
    for (int a = last_ - 1; a >= 1; inner *= static_cast<Int64>(axes_[a--].outputs.size())) {
      outer /= static_cast<Int64>(axes_[a].windows.size());
      interpolate_axis(axes_[a], outer, inner, plane);
    }
    return plane.view();
  }

  // Step 1: writes the bounds over the first axis's `window` of samples, for each row of axis `a`
  // and those after it, and moves `to` past them. `offset` is the row's place in the source, in
  // bytes, and `is_filled` says that it is all `cval`.
  GH_NO_INLINE void merge_source_rows(int a, Int64 offset, bool is_filled, const Int64* window,
                                      View& to) {
    if (!is_last(a)) {
      for (const Int64 index : axes_[a].samples)
        merge_source_rows(a + 1, offset + index * source_strides_[a], is_filled || index == kFill,
                          window, to);
      return;
    }
    const View row = std::exchange(to, to + sample_pitch_);
    const T* samples = row_.data();
    for (int k = 0; k < axes_[0].window_size; ++k) {
      const bool is_cval = is_filled || window[k] == kFill;
      line_.load(is_cval ? nullptr : source_ + offset + window[k] * source_strides_[0],
                 job_.source.dtype, load_samples_, static_cast<T>(job_.source.cval), row_.data());
      for (Int64 i = 0, size = sample_pitch_; i < size; i += L) {
        // An infinity becomes NaN, which is never the smaller or the larger.
        const V given = load<V>(samples + i), sample = given + (given - given);
        row.set(i, merge({sample, sample}, k == 0 ? empty_range<T, V>() : row.at(i)));
      }
    }
  }

  // Step 2, along one inner axis: turns a plane of [outer][sample][inner] into
  // [outer][node][inner].
  void merge_windows(const AxisTile<T>& axis, Int64 outer, Int64 inner, Bounds<T>& plane) {
    View from = plane.view();
    View to = spare_.with_room_for(outer * static_cast<Int64>(axis.windows.size()) * inner);
    for (; outer > 0; --outer, from = from + static_cast<Int64>(axis.samples.size()) * inner) {
      for (const int start : axis.windows) {
        merge_strided(from + start * inner, axis.window_size, inner, inner, to);
        to = to + inner;
      }
    }
    std::swap(plane, spare_);
  }

  // Merges each of `size` bounds with those that follow it at this stride, `count` in all.
  GH_INLINE static void merge_strided(View from, int count, Int64 stride, Int64 size, View to) {
    // Runs the loop for `length` bounds. The usual 3 is passed as a constant, to unroll it.
    const auto with_count = [&](auto length) __attribute__((always_inline)) {
      for (Int64 i = 0; i < size; i += L) {
        Range<V> range = from.at(i);
        for (int k = 1; k < length; ++k) range = merge(range, from.at(i + k * stride));
        to.set(i, range);
      }
    };
    count == 3 ? with_count(Constant<3>{}) : with_count(count);
  }

  // Steps 2 and 3 along the last axis: turns a plane of [row][sample] into [row][result].
  void merge_and_interpolate_last_axis(Int64 rows, Bounds<T>& plane) {
    const int window_size = axes_[last_].window_size;
    const Int64 next = row_channels_, node_count = line_.size() - (window_size - 1) * next;
    const View nodes = row_of_nodes_.with_room_for(sample_pitch_ + L);
    View from = plane.view(), to = spare_.with_room_for(rows * result_pitch_);
    const int *node_offsets = node_offsets_.data(), *lowest_offsets = lowest_offsets_.data();
    const T* fractions = fractions_.data();
    for (; rows > 0; --rows, from = from + sample_pitch_, to = to + result_pitch_) {
      merge_strided(from, window_size, next, node_count, nodes);
      for (Int64 i = 0, size = result_pitch_; i < size; i += L) {
        const int lowest = lowest_offsets[i / L];
        // Returns the bound at each result's node, from the row of nodes that starts at `first`.
        const auto pick = [&](const T* first) __attribute__((always_inline)) {
          return lowest == kFarApart ? gather(first, node_offsets + i)
                                     : gather_nearby(first, node_offsets + i, lowest);
        };
        const Range<V> lower{pick(nodes.low), pick(nodes.high)},
            upper{pick(nodes.low + next), pick(nodes.high + next)};
        to.set(i, between(lower, upper, load<V>(fractions + i)));
      }
    }
    std::swap(plane, spare_);
  }

  // Step 3, along one inner axis: turns a plane of [outer][node][inner] into
  // [outer][output][inner].
  void interpolate_axis(const AxisTile<T>& axis, Int64 outer, Int64 inner, Bounds<T>& plane) {
    View from = plane.view();
    View to = spare_.with_room_for(outer * static_cast<Int64>(axis.outputs.size()) * inner);
    for (; outer > 0; --outer, from = from + static_cast<Int64>(axis.windows.size()) * inner) {
      for (const auto& output : axis.outputs) {
        const View lower = from + output.node * inner,
                   upper = lower + (output.fraction == 0 ? 0 : inner);
        const V t = broadcast<V>(output.fraction);
        for (Int64 i = 0; i < inner; i += L) to.set(i, between(lower.at(i), upper.at(i), t));
        to = to + inner;
      }
    }
    std::swap(plane, spare_);
  }

  // Clamps the output's rows of axis `a` and those after it to the bounds that lie `fraction` of
  // the way between two planes, and moves both planes' views past those rows.
  GH_NO_INLINE void clip_rows(int a, View& lower, View& upper, T fraction, char* output) {
    const Int64 stride = job_.output.stride / row_channels_;
    if (!is_last(a)) {
      for (const auto& each : axes_[a].outputs)
        clip_rows(a + 1, lower, upper, fraction, output + each.index * output_strides_[a]);
      return;
    }
    const View below = std::exchange(lower, lower + result_pitch_),
               above = std::exchange(upper, upper + result_pitch_);
    T* results = row_.data();
    load_results_(output, stride, row_results_, results);
    // The same row of the next plane is far away, where the hardware cannot foresee it.
    const char* ahead = output + output_strides_[0];
    decltype(V{} < V{}) changes{};
    for (Int64 i = 0, size = result_pitch_; i < size; i += L) {
      __builtin_prefetch(ahead + i * stride);
      const V given = load<V>(results + i);
      const V clipped = clip_to(given, between(below.at(i), above.at(i), broadcast<V>(fraction)));
      changes |= clipped != given;
      store(results + i, clipped);
    }
    if (lane_bits(changes)) store_results_(results, row_results_, output, stride);
  }

  // Marks a vector of results whose nodes do not lie within one vector, and so must be gathered.
  static constexpr int kFarApart = -1;

  const CpuJob<T>& job_;
  const int last_;  // the last axis, which is 1 for a 1-D job
  const Int64 row_channels_;
  const LoadRow<T> load_samples_, load_results_;
  const StoreRow<T> store_results_;
  Int64 source_strides_[kMaxBrickAxes] = {}, output_strides_[kMaxBrickAxes] = {};

  const char* source_ = nullptr;
  std::vector<AxisTile<T>> axes_;
  Line line_;                                  // the samples of one row
  Int64 row_results_ = 0;                      // the results in one row, in all its channels
  Int64 sample_pitch_ = 0, result_pitch_ = 0;  // the lengths of rows, padded to whole vectors
  std::vector<int> node_offsets_;              // of each result's lower node, in a row of nodes
  std::vector<int> lowest_offsets_;            // of each vector of results, or kFarApart
  std::vector<T> fractions_, row_;             // each result's fraction; scratch for one row
  Bounds<T> planes_[2], spare_, row_of_nodes_;
  int planes_node_[2] = {};  // the node that each of planes_ holds, or -1
};

}  // namespace

// Clamps the job's output in place, and returns true. Returns false, with nothing done, if the map
// is not along the axes, has too many axes, needs too large a tile, or has integer results from a
// source that may be non-finite.
template <class T>
bool try_aligned_clip(const CpuJob<T>& job, Team& team) {
  const auto& source = job.source;
  const int ndim = job.kind.ndim;
  // Only the general path (taps.cpp) can tell which integers stand for results that were not
  // finite. The types up to kFloat16 are the floats.
  const bool may_have_non_finite = source.dtype <= kFloat16 || !is_finite(source.cval);
  if (ndim > kMaxBrickAxes || !is_aligned(job) ||
      (may_have_non_finite && job.output.dtype > kFloat16)) {
    return false;
  }
  const bool side_by_side =
      source.axes[ndim - 1].stride == source.channels * source.channel_stride &&
      job.output.stride == source.channels * job.output.channel_stride &&
      source.channels <= tuning::kChannelGroup;
  const Int64 row_channels = side_by_side ? source.channels : 1;
  Int64 extents[kMaxBrickAxes], counts[kMaxBrickAxes], tiles = 1;
  if (!choose_clip_extents(job, row_channels, extents)) return false;
  for (int a = 0; a < ndim; ++a) tiles *= counts[a] = divide_up(job.output.shape[a], extents[a]);

  PerWorker<TileClipper<T>> clippers(team);
  team.run(source.channels / row_channels * tiles, [&](Int64 number, int worker) {
    Int64 begin[kMaxAxes], end[kMaxBrickAxes];
    unravel(number % tiles, counts, ndim, begin);
    for (int a = 0; a < ndim; ++a) {
      begin[a] *= extents[a];
      end[a] = std::min(begin[a] + extents[a], job.output.shape[a]);
    }
    clippers.get(worker, job, row_channels).clip(number / tiles, begin, end);
  });
  return true;
}

template bool try_aligned_clip(const CpuJob<float>&, Team&);
template bool try_aligned_clip(const CpuJob<double>&, Team&);

}  // namespace gh::cpu
