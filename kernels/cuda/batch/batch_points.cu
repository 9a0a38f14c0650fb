// The kernel that *pulls* a batch's values (evaluates the interpolant), finds their *slopes* (the
// derivatives by position), or does both, with one thread for each point. It reads *jets*, the
// values and derivatives at the nodes, or else the source itself. _backends/cuda/batch.py launches
// it. A *node* is a sample's place on the grid.
//
// `Act` is the action. kPull writes the values, and kPullWithSlopes also each channel's slopes.
// kSlope reads the values as the incoming gradient, and sums the slopes times those over the
// channels. A *batch* is many source arrays, its *samples*, each with positions of its own. Those
// come from a *field* (an array of coordinates) or from an affine matrix. K holds constants: the
// number of axes, the *multiplicity* (how many numbers a sample has on one axis: its value and its
// derivatives), the *terms* (how many such numbers are weighted and summed on one axis to
// interpolate a point), and the radius of the derivative filters. `nu` is the order of the
// derivative, on each axis, that is taken in place of the interpolant. P is the float type of the
// positions, and without `Derivative` all of `nu` is 0. `cval` is the constant that stands for what
// lies outside the source. A *tile* is the part of the work that one block of threads takes.
// GH_MARK only labels code for bench/kernels.py to count, and otherwise compiles to nothing.
#include "../sample/points.cuh"
#include "batch_job.cuh"

namespace gh::cuda {

// With `Jets`, it reads those of the *box*, the slab of the source whose jets are now in memory.
// Each sample's channels follow the last sample's there. A point's `flat` is its number in its
// sample, and is negative for a thread that lies beyond the output's end.
template <class T, class P, class Index, class K, int OutputAxes, int Act, bool Jets,
          bool Derivative>
struct BatchPoints {
  static constexpr int D = K::ndim, kEntries = D * (OutputAxes + 1);
  using Own = BatchPoint<T, P, Index, K, OutputAxes, Derivative>;
  using Weights = typename Own::Weights;

  struct Parameters {
    BatchJob<T, Index, D, OutputAxes> work;
    const T* jets;
    double* tile_sums;  // of the slopes by a matrix: [sample][tile][entry]
  };

  // Does the action for this thread's points. With `Jets`, it leaves those outside the box alone.
  static GH_INLINE void run(const Parameters& p) {
    for_each_tile(p.work.batch.count * p.work.tiles.total, [&](Index number) {
      Own point(p.work, number);
      const bool is_outside = point.flat >= 0 && !point.locate(p.work);
      const bool is_ours =
          point.flat >= 0 && !is_outside && (!Jets || p.work.box.holds(point.place.cell));
      if constexpr (Act == kSlope) {
        T slopes[D] = {};
        if (is_ours) sum_slopes(p, point, slopes);
        if (p.work.batch.matrices) {
          sum_tile(p.tile_sums + Int64{number} * kEntries, point.index, slopes);
        } else if (is_ours) {
          GH_UNROLL
          for (int a = 0; a < D; ++a) slope_at(p, point, 0, a) += slopes[a];
        }
      } else if (is_ours) {
        pull(p, point);
      } else if (is_outside && !Derivative) {
        fill(p, point);
      }
    });
  }

  // Returns the point's element of the values, in one channel.
  static GH_INLINE T& value_at(const Parameters& p, const Own& point, Index channel) {
    const auto& output = p.work.job.output;
    const Index offset = point.value_offset(p.work) + channel * output.channel_stride;
    return *reinterpret_cast<T*>(output.data + offset);
  }

  // Returns the point's element of the slopes, for one channel and axis.
  static GH_INLINE T& slope_at(const Parameters& p, const Own& point, Index channel, int axis) {
    const auto& batch = p.work.batch;
    const Index offset = point.sample * batch.slope_sample_stride +
                         point.flat * batch.slope_stride + channel * batch.slope_channel_stride +
                         axis * batch.slope_axis_stride;
    return *reinterpret_cast<T*>(batch.slopes + offset);
  }

  // Returns the address of one channel of the point's source.
  static GH_INLINE const char* samples_of(const Parameters& p, const Own& point, Index channel) {
    const auto& source = p.work.job.source;
    return source.data +
           (point.sample * p.work.batch.source_stride + channel * source.channel_stride);
  }

  // Returns the first jet of one channel of the point's source.
  static GH_INLINE const T* jets_of(const Parameters& p, const Own& point, Index channel) {
    const Index plane = point.sample * p.work.job.source.channels + channel;
    return p.jets + plane * JetsInMemory<T, Index, K>(p.work.box).channel_size();
  }

  // Writes `cval`, and slopes of zero, for a point outside the source.
  static GH_INLINE void fill(const Parameters& p, const Own& point) {
    fill_channels(p.work.job, p.work.job.output.data + point.value_offset(p.work));
    GH_NO_UNROLL
    for (Index c = 0; Act == kPullWithSlopes && c < p.work.job.source.channels; ++c) {
      GH_UNROLL
      for (int a = 0; a < D; ++a) slope_at(p, point, c, a) = 0;
    }
  }

  // Writes all channels of a point, and for kPullWithSlopes their slopes too.
  static GH_INLINE void pull(const Parameters& p, const Own& point) {
    const auto& job = p.work.job;
    Weights weights;
    point.template set_weights<0, Jets>(p.work, weights);
    const auto sum = [&](Index c) {
      GH_MARK(5);
      if constexpr (Act == kPullWithSlopes) {
        T slopes[D];
        const T value = sum_with_slopes(p, point, c, weights, slopes);
        GH_UNROLL
        for (int a = 0; a < D; ++a) slope_at(p, point, c, a) = slopes[a];
        return value;
      } else if constexpr (Jets) {
        const JetsInMemory<T, Index, K> jets(p.work.box);
        return jets.sum(jets_of(p, point, c) + jets.offset_of(point.place.cell), weights);
      } else {
        return sum_taps(p, point, c, weights);
      }
    };
    if constexpr (!Jets && !Derivative) {
      char* values = job.output.data + point.value_offset(p.work);
      resample_point(K{}, job, samples_of(p, point, 0), point.place, values, sum);
    } else {
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels; ++c) {
        T value = sum(c);
        if constexpr (!Derivative) {
          if (!is_finite(value)) value = beside_non_finite(p, point, c);
        }
        write(reinterpret_cast<char*>(&value_at(p, point, c)), job.output.dtype, value);
      }
    }
  }

  // Returns one channel of a point whose sum over the jets was not finite, summed again without the
  // nodes that have no weight. It is non-finite only where linear interpolation would be.
  static GH_INLINE T beside_non_finite(const Parameters& p, const Own& point, Index channel) {
    const auto& job = p.work.job;
    const JetsInMemory<T, Index, K> jets(p.work.box);
    return interpolate_beside_non_finite(K{}, job.source, job.basis, samples_of(p, point, channel),
                                         point.place, [&](const JetEntry<Index, D>& entry) {
                                           return jets.entry(jets_of(p, point, channel), entry);
                                         });
  }

  // Adds each channel's slopes to `sums`, weighted by the point's value in that channel.
  static GH_INLINE void sum_slopes(const Parameters& p, const Own& point, T (&sums)[D]) {
    Weights weights;
    point.template set_weights<0>(p.work, weights);
    GH_NO_UNROLL
    for (Index c = 0; c < p.work.job.source.channels; ++c) {
      GH_MARK(5);
      T slopes[D];
      sum_with_slopes(p, point, c, weights, slopes);
      GH_UNROLL
      for (int a = 0; a < D; ++a) sums[a] += value_at(p, point, c) * slopes[a];
    }
  }

  // Returns one channel's weighted sum of the source's own samples around the point, its *taps*.
  static GH_INLINE T sum_taps(const Parameters& p, const Own& point, Index channel,
                              const Weights& weights) {
    const TapSum<T, Index, K> sum(p.work.job.source, p.work.job.basis, point.place.cell, weights);
    return sum(samples_of(p, point, channel));
  }

  // Writes one channel's slopes, and returns its value. For kSlope by taps it returns 0 instead.
  static GH_INLINE T sum_with_slopes(const Parameters& p, const Own& point, Index channel,
                                     const Weights& weights, T (&slopes)[D]) {
    Weights slope_weights;
    point.template set_weights<1>(p.work, slope_weights);
    if constexpr (Jets) {
      const JetsInMemory<T, Index, K> jets(p.work.box);
      const T* corner = jets_of(p, point, channel) + jets.offset_of(point.place.cell);
      return jets.sum_with_slopes(corner, weights, slope_weights, slopes);
    } else {
      GH_UNROLL
      for (int sloped = 0; sloped < D; ++sloped) {
        Weights mixed;
        GH_UNROLL
        for (int i = 0; i < D * K::terms; ++i) {
          const int a = i / K::terms, k = i % K::terms;
          mixed[a][k] = a == sloped ? slope_weights[a][k] : weights[a][k];
        }
        slopes[sloped] = sum_taps(p, point, channel, mixed);
      }
      return Act == kSlope ? 0 : sum_taps(p, point, channel, weights);
    }
  }

  // Writes the block's share of the gradient by a matrix, as [axis][column]. It sums in a fixed
  // order, so that results repeat. All threads of the block must call it.
  static GH_INLINE void sum_tile(double* sums, const Index* index, const T* slopes) {
    constexpr int kGroups = 16, kShare = kBlockThreads / kGroups;
    __shared__ T terms[OutputAxes + 1][kBlockThreads + 1], partial[OutputAxes + 1][kGroups];
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      GH_UNROLL
      for (int j = 0; j <= OutputAxes; ++j) {
        terms[j][threadIdx.x] = j < OutputAxes ? slopes[a] * static_cast<T>(index[j]) : slopes[a];
      }
      __syncthreads();
      for (int i = threadIdx.x; i < (OutputAxes + 1) * kGroups; i += kBlockThreads) {
        T sum = 0;
        for (int k = 0; k < kShare; ++k) sum += terms[i / kGroups][i % kGroups + k * kGroups];
        partial[i / kGroups][i % kGroups] = sum;
      }
      __syncthreads();
      if (threadIdx.x <= OutputAxes) {
        double sum = 0;
        for (int k = 0; k < kGroups; ++k) sum += partial[threadIdx.x][k];
        sums[a * (OutputAxes + 1) + threadIdx.x] = sum;
      }
    }
  }
};

}  // namespace gh::cuda
