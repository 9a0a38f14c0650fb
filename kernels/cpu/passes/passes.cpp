// The general path for separable *passes*, which resample one axis at a time from tables of
// weights. It takes the jobs that band_passes.cpp does not, such as those with non-finite samples.
//
// It works through one *tile* of the output at a time. A *slice* of axis a is a tile's output on
// all later axes, for one source index on axis a. Each axis but the last keeps its latest slices in
// a *ring*, from which neighbouring outputs are summed.
//
// On each axis, output i weighs the `width` samples nodes[first[i] + k] by weights[i, k]. Sums that
// would overflow are formed again of samples divided by kHeadroom. The index kFill stands for
// `cval`, the constant outside the source.
#include "passes.h"

#include <algorithm>
#include <memory>

#include "../../core/boundary.h"
#include "../axes.h"
#include "../combine.h"
#include "../rows.h"
#include "../tuning.h"

namespace gh::cpu {
namespace {

// How the output is cut into tiles: their extents and counts, and a slice's size, on each axis.
struct Tiling {
  std::vector<Int64> extents, counts, slice_sizes;
  Int64 tile_count = 1;

  // Chooses tiles whose rings stay in cache, and enough of them for `workers` threads.
  template <class T>
  Tiling(const PassJob<T>& job, int workers) {
    const int last = static_cast<int>(job.axes.size()) - 1;
    extents = counts = slice_sizes = std::vector<Int64>(last + 1, 1);
    for (int a = last; a >= 0; --a) {
      const Int64 length = job.axes[a].length;
      Int64 most = a == last ? tuning::kPassRowPoints : length;
      if (a > 0) {
        const Int64 ring_bytes = job.axes[a - 1].width * slice_sizes[a] * sizeof(T);
        most = std::min(most, std::max<Int64>(tuning::kPassRingBytes / ring_bytes, 8));
      } else if (workers > 1 && a < last) {
        // Each cut of the first axis refills its ring, so cut only to keep the threads busy. The
        // aim is four tasks for each thread, of at least 2^16 outputs each.
        const Int64 cuts = divide_up<Int64>(4 * workers, tile_count * job.channels);
        most = std::max(divide_up(length, cuts), (1 << 16) / slice_sizes[a] + 1);
      }
      extents[a] = divide_up(length, divide_up(length, most));
      if (a == last) extents[a] = round_up(extents[a], kLanes<T>);
      tile_count *= counts[a] = divide_up(length, extents[a]);
      if (a > 0) slice_sizes[a - 1] = slice_sizes[a] * extents[a];
    }
  }
};

// One thread's scratch and loops for its tiles.
template <class T>
class TileWorker {
 public:
  TileWorker(const PassJob<T>& job, const Tiling& tiling, Team& team)
      : job_(job),
        tiling_(tiling),
        team_(team),
        last_(static_cast<int>(job.axes.size()) - 1),
        padded_width_(round_up(job.axes[last_].width, kLanes<T>)),
        load_row_(row_loader<T>(job.source_dtype)),
        store_row_(row_storer<T>(job.output_dtype)),
        rings_(last_),
        row_weights_(tiling.extents[last_] * padded_width_),
        row_starts_(tiling.extents[last_]),
        result_(tiling.extents[last_]) {
    for (int a = 0; a < last_; ++a) {
      rings_[a].slices = Scratch<T>(job.axes[a].width * tiling.slice_sizes[a]);
      rings_[a].nodes.resize(job.axes[a].width);
    }
  }

  // Tells whether any sum along the last axis has been non-finite so far.
  bool met_non_finite() const { return met_non_finite_; }

  // Writes one tile of one channel of the output.
  void run(Int64 tile, Int64 channel) {
    unravel(tile, tiling_.counts.data(), last_ + 1, begin_);
    char* output = job_.output + channel * job_.output_channel_stride;
    for (int a = 0; a <= last_; ++a) {
      begin_[a] *= tiling_.extents[a];
      extent_[a] = std::min(tiling_.extents[a], job_.axes[a].length - begin_[a]);
      output += begin_[a] * job_.axes[a].output_stride;
    }
    prepare_row();
    const char* source = job_.source + channel * job_.source_channel_stride;
    if (last_ == 0) {
      resample_row(source, result_.data());
      return store_row_(result_.data(), extent_[0], output, job_.axes[0].output_stride);
    }
    for_each_output(0, source,
                    [&](Int64 i) { write_slice(1, 0, output + i * job_.axes[0].output_stride); });
  }

 private:
  struct Ring {
    Scratch<T> slices;
    std::vector<Int64> nodes;       // the one that each slot holds
    std::vector<RowTerm<T>> terms;  // of the current output
  };

  // Lays out the samples and the weights of the tile's last axis, which all its rows share.
  void prepare_row() {
    const PassAxis<T>& axis = job_.axes[last_];
    const Int64 *first = axis.first + begin_[last_], count = extent_[last_];
    const auto [lowest, highest] = std::minmax_element(first, first + count);
    const Int64* nodes = axis.nodes + *lowest;
    row_line_.assign(*highest - *lowest + axis.width, axis.source_stride,
                     [&](Int64 i) { return nodes[i]; });
    row_.assign(row_line_.size() + padded_width_, 0);
    for (Int64 i = 0; i < tiling_.extents[last_]; ++i) {
      const Int64 output = std::min(i, count - 1);
      row_starts_[i] = first[output] - *lowest;
      std::copy_n(axis.weights + (begin_[last_] + output) * axis.width, axis.width,
                  row_weights_.data() + i * padded_width_);
    }
  }

  // Loads one row of the source, and writes its outputs along the last axis. Null stands for
  // `cval`.
  void resample_row(const char* address, T* to) {
    row_line_.load(address, job_.source_dtype, load_row_, job_.cval, row_.data());
    switch (padded_width_ / kLanes<T>) {
      case 1:
        return filter_row(Constant<1>{}, to);
      case 2:
        return filter_row(Constant<2>{}, to);
      case 3:
        return filter_row(Constant<3>{}, to);
      default:
        return filter_row(padded_width_ / kLanes<T>, to);
    }
  }

  // Writes the loaded row's outputs. Weights are [output][tap], padded to `vectors` whole vectors.
  template <class Count>
  void filter_row(Count vectors, T* to) {
    constexpr int L = kLanes<T>;
    const T *row = row_.data(), *weights = row_weights_.data();
    const Int64 *starts = row_starts_.data(), pitch = vectors * L, count = extent_[last_];
    for (Int64 i = 0; i < count; i += L) {
      const Vec<T> sums = sum_each<T>([&](int p) __attribute__((always_inline)) {
        const T *samples = row + starts[i + p], *taps = weights + (i + p) * pitch;
        Vec<T> sum = load<Vec<T>>(samples) * load<Vec<T>>(taps);
        for (Int64 k = L; k < pitch; k += L)
          sum += load<Vec<T>>(samples + k) * load<Vec<T>>(taps + k);
        return sum;
      });
      store(to + i, sums);
      if (!all(is_finite(sums * T{kHeadroom}))) redo_non_finite(i, to);
    }
  }

  // Sums again the non-finite results in the vector at `to + begin`, first without the samples of
  // zero weight and then at a smaller scale. Updates met_non_finite_ and may_overflow_.
  GH_NO_INLINE void redo_non_finite(Int64 begin, T* to) {
    for (Int64 i = begin; i < begin + kLanes<T>; ++i) {
      if (!is_finite(to[i])) {
        met_non_finite_ = true;
        to[i] = sum_weighted_samples(i, 1);
      }
      if (!is_finite(to[i]))
        to[i] = scaled_back<T>(sum_weighted_samples(i, 1 / kHeadroom), kHeadroom);
      may_overflow_ |= is_finite(to[i]) && !is_finite(to[i] * T{kHeadroom});
    }
  }

  // Returns output i of the loaded row, times `scale`. Leaves out the samples of no weight. The
  // order is that of the vector sum, so that the bits do not depend on what the padding met.
  T sum_weighted_samples(Int64 i, T scale) const {
    Vec<T> sum{};
    for (Int64 k = 0; k < padded_width_; k += kLanes<T>) {
      const auto taps = load<Vec<T>>(row_weights_.data() + i * padded_width_ + k) * scale;
      sum += (taps != 0 ? load<Vec<T>>(row_.data() + row_starts_[i] + k) : taps) * taps;
    }
    return sum_each<T>([&](int) { return sum; })[0];
  }

  // For each output i of the tile on axis `a`, brings the slices that it reads into the ring, sets
  // the ring's terms, and calls `use(i)`. `address` is the source at the indices chosen on the
  // earlier axes, or null for `cval`.
  template <class Use>
  void for_each_output(int a, const char* address, Use use) {
    const PassAxis<T>& axis = job_.axes[a];
    Ring& ring = rings_[a];
    std::fill(ring.nodes.begin(), ring.nodes.end(), -1);
    for (Int64 i = 0; i < extent_[a]; ++i) {
      const Int64 first = axis.first[begin_[a] + i];
      const T* weights = axis.weights + (begin_[a] + i) * axis.width;
      ring.terms.clear();
      for (Int64 k = 0, slot = first % axis.width; k < axis.width; ++k, ++slot) {
        if (slot == axis.width) slot = 0;
        T* slice = ring.slices.data() + slot * tiling_.slice_sizes[a];
        if (ring.nodes[slot] != first + k) {
          ring.nodes[slot] = first + k;
          const Int64 index = axis.nodes[first + k];
          const bool filled = !address || index == kFill;
          make_slice(a + 1, filled ? nullptr : address + index * axis.source_stride, slice);
        }
        if (weights[k] != 0) ring.terms.push_back({slice, weights[k]});
      }
      use(i);
    }
  }

  // Writes the tile's outputs on axis `a` and those after it, from the source at `address`.
  GH_NO_INLINE void make_slice(int a, const char* address, T* to) {
    if (++slices_made_ % 256 == 0) team_.checkpoint();
    if (a == last_) return resample_row(address, to);
    const Int64 size = tiling_.slice_sizes[a];
    for_each_output(a, address, [&](Int64 i) { sum_terms(rings_[a], 0, size, to + i * size); });
  }

  // Sums the first axis's ring, a row at a time, and stores the rows of axis `a` and those after
  // it at `output`. `offset` is where those rows start within a slice, in elements.
  GH_NO_INLINE void write_slice(int a, Int64 offset, char* output) {
    const Int64 stride = job_.axes[a].output_stride;
    if (a < last_) {
      for (Int64 i = 0; i < extent_[a]; ++i) {
        write_slice(a + 1, offset + i * tiling_.slice_sizes[a], output + i * stride);
      }
      return;
    }
    sum_terms(rings_[0], offset, tiling_.extents[a], result_.data());
    store_row_(result_.data(), extent_[a], output, stride);
  }

  // Writes `count` elements of the weighted sum of a ring's slices, from `offset` on.
  void sum_terms(const Ring& ring, Int64 offset, Int64 count, T* to) const {
    combine<false>(ring.terms.data(), ring.terms.size(), offset, count, to);
    if (may_overflow_) saturate(ring, offset, count, to);
  }

  // Redoes the non-finite results of sum_terms at a smaller scale, so that the sums of finite
  // samples stay finite.
  GH_NO_INLINE static void saturate(const Ring& ring, Int64 offset, Int64 count, T* to) {
    for (Int64 i = 0; i < count; ++i) {
      if (is_finite(to[i])) continue;
      T sum = 0;
      for (const auto& term : ring.terms) sum += term.weight / kHeadroom * term.from[offset + i];
      to[i] = scaled_back<T>(sum, kHeadroom);
    }
  }

  const PassJob<T>& job_;
  const Tiling& tiling_;
  Team& team_;
  const int last_;
  const Int64 padded_width_;
  const LoadRow<T> load_row_;
  const StoreRow<T> store_row_;
  Int64 begin_[kMaxAxes] = {}, extent_[kMaxAxes] = {};
  std::vector<Ring> rings_;
  Line row_line_;
  std::vector<T> row_;
  Scratch<T> row_weights_;
  std::vector<Int64> row_starts_;
  Scratch<T> result_;
  Int64 slices_made_ = 0;
  bool met_non_finite_ = false;
  bool may_overflow_ = false;  // a row's results have come near the largest float
};

}  // namespace

// Fills the job's output. Samples of zero weight are left out, and sums of finite samples saturate.
// Returns whether any non-finite sample may have been met.
template <class T>
bool run_passes(const PassJob<T>& job, Team& team) {
  const Tiling tiling(job, team.workers());
  std::vector<std::unique_ptr<TileWorker<T>>> workers(team.workers());
  // Interleaved channels stay on one thread, which then has the cache lines to itself.
  const bool interleaved =
      magnitude(job.output_channel_stride) < magnitude(job.axes.back().output_stride);
  const Int64 together = interleaved ? std::min<Int64>(job.channels, kCacheLine / sizeof(T)) : 1;
  team.run(tiling.tile_count * divide_up(job.channels, together), [&](Int64 number, int worker) {
    if (!workers[worker]) workers[worker] = std::make_unique<TileWorker<T>>(job, tiling, team);
    const Int64 first = number / tiling.tile_count * together;
    for (Int64 c = first; c < std::min(first + together, job.channels); ++c) {
      workers[worker]->run(number % tiling.tile_count, c);
    }
  });
  return std::any_of(workers.begin(), workers.end(),
                     [](const auto& worker) { return worker && worker->met_non_finite(); });
}

template bool run_passes(const PassJob<float>&, Team&);
template bool run_passes(const PassJob<double>&, Team&);

}  // namespace gh::cpu
