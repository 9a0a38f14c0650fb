// One thread per point of a batch pulls, pushes or finds slopes. A block stays within one sample.
#include "../../core/batch.h"
#include "../sample/points.cuh"

namespace gh::cuda {

// P is the type of the positions. With `Jets`, a pull and a slope read the jets of `box`, with each
// sample's channels after those of the sample before. A push then adds to the same entries, laid
// out as [channel][node and derivative on each axis], and passes filter them afterwards.
template <class T, class P, class Index, class K, int OutputAxes, int Act, bool Jets>
struct BatchPoints {
  static constexpr int D = K::ndim, M = K::multiplicity, kEntries = D * (OutputAxes + 1);
  using Place = Point<T, Index, D>;
  using Weights = T[D][K::terms];

  struct Parameters {
    Job<T, Index, D, OutputAxes> job;
    Batch<Index, D> batch;
    Tiles<Index, OutputAxes> tiles;
    NodeBox<Index, D> box;
    T* jets;
    // For a push that repeats: sums in multiples of `unit`, one for each element that it adds to.
    UInt64* exact_sums;
    const double* unit;
    double* tile_sums;  // of the slopes by a matrix: [sample][tile][entry]
  };

  static GH_INLINE void run(const Parameters& p) {
    for_each_tile(p.batch.count * p.tiles.total, [&](Index number) {
      const Index sample = number / p.tiles.total;
      Index index[OutputAxes];
      index_in_tile(p.tiles, number - sample * p.tiles.total, threadIdx.x, index);
      const Index flat = flat_number(index, p.job.output.shape);
      T slopes[D] = {};
      if (flat >= 0) visit_point(p, sample, index, flat, slopes);
      if constexpr (Act == kSlope) {
        if (p.batch.matrices)
          return sum_tile(p.tile_sums + Int64{number} * kEntries, index, slopes);
        char* to =
            p.batch.slopes + sample * p.batch.slope_sample_stride + flat * p.batch.slope_stride;
        GH_UNROLL
        for (int a = 0; a < D; ++a) {
          if (flat >= 0) *reinterpret_cast<T*>(to + a * p.batch.slope_axis_stride) = slopes[a];
        }
      }
    });
  }

  static GH_INLINE void visit_point(const Parameters& p, Index sample, const Index* index,
                                    Index flat, [[maybe_unused]] T* slopes) {
    const auto& job = p.job;
    char* values = job.output.data + sample * p.batch.output_stride + flat * job.output.stride;
    bool plain = Act == kPull;
    GH_UNROLL
    for (int a = 0; a < D; ++a) plain = plain && p.batch.nu[a] == 0;
    Place point;
    T rates[D];
    if (!locate_in_batch<P>(K{}, job, p.batch, sample, index, OutputAxes, flat, point, rates)) {
      return plain ? fill_channels(job, values) : void();
    }
    Weights weights;
    set_weights(p, point, rates, 0, weights);
    const char* source = job.source.data + sample * p.batch.source_stride;
    const auto value_at = [&](Index c) {
      return reinterpret_cast<T*>(values + c * job.output.channel_stride);
    };

    if constexpr (Act == kPull) {
      const auto sum = [&](Index c) { return sum_terms(p, sample, c, point, weights); };
      if (plain) return resample_point(K{}, job, source, point, values, sum);
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels; ++c) *value_at(c) = sum(c);
    } else if constexpr (Act == kPush) {
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels; ++c)
        push(p, sample, c, point, weights, *value_at(c));
    } else {
      Weights steeper;
      set_weights(p, point, rates, 1, steeper);
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels; ++c) {
        const T value = *value_at(c);
        // The compiler shares the loads of jets, and the partial sums, between the axes.
        GH_UNROLL
        for (int sloped = 0; sloped < D; ++sloped) {
          Weights mixed;
          GH_UNROLL
          for (int i = 0; i < D * K::terms; ++i) {
            const int a = i / K::terms, k = i % K::terms;
            mixed[a][k] = a == sloped ? steeper[a][k] : weights[a][k];
          }
          slopes[sloped] += value * sum_terms(p, sample, c, point, mixed);
        }
      }
    }
  }

  static GH_INLINE void set_weights(const Parameters& p, const Place& point, const T* rates,
                                    int more, Weights& weights) {
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      const auto set = [&](int nu) {
        GH_UNROLL
        for (int k = 0; k < K::terms; ++k) {
          weights[a][k] =
              derivative_weight(p.job.basis, K::terms, k, nu, point.fraction[a], rates[a]);
        }
      };
      // With the usual order as a constant, no loop is left.
      p.batch.nu[a] == 0 ? set(more) : set(p.batch.nu[a] + more);
    }
  }

  static GH_INLINE T sum_terms(const Parameters& p, Index sample, Index channel, const Place& point,
                               const Weights& weights) {
    const auto& source = p.job.source;
    if constexpr (Jets) {
      const JetsInMemory<T, Index, K> jets(p.box);
      const T* first = p.jets + (sample * source.channels + channel) * jets.channel_size();
      return jets.sum(first + jets.offset_of(point.cell), weights);
    } else {
      const Index offset = sample * p.batch.source_stride + channel * source.channel_stride;
      return TapSum<T, Index, K>(source, p.job.basis, point.cell, weights)(source.data + offset);
    }
  }

  static GH_INLINE void push(const Parameters& p, Index sample, Index channel, const Place& point,
                             const Weights& weights, T value) {
    const auto& source = p.job.source;
    T* first = Jets ? p.jets : reinterpret_cast<T*>(const_cast<char*>(source.data));
    const double per_unit = p.unit ? 1 / *p.unit : 0;
    const auto add = [&](const T* address, T share) {
      // Sums of what is not finite do not depend on their order.
      if (p.exact_sums && is_finite(share)) {
        const Int64 units = __double2ll_rn(share * per_unit);
        atomicAdd(p.exact_sums + (address - first), static_cast<UInt64>(units));
      } else {
        atomicAdd(const_cast<T*>(address), share);
      }
    };
    if constexpr (Jets) {
      Index offset = sample * source.channels + channel;
      GH_UNROLL
      for (int a = 0; a < D; ++a)
        offset = (offset * p.box.count[a] + point.cell[a] - p.box.first[a]) * M;
      const Index row = p.box.count[D - 1] * M, plane = p.box.count[D - 2] * M * row;
      GH_UNROLL
      for (int i = 0; i < power(K::terms, D); ++i) {
        const int x = i % K::terms, y = i / K::terms % K::terms, z = i / K::terms / K::terms;
        const T outer = (D == 3 ? value * weights[0][z] : value) * weights[D - 2][y];
        add(first + (offset + z * plane + y * row) + x, outer * weights[D - 1][x]);
      }
    } else {
      auto weights_of = [&](int a) { return weights[a]; };
      auto visit = [&](const char* address, T share) {
        if (address) add(reinterpret_cast<const T*>(address), share);
      };
      const Index offset = sample * p.batch.source_stride + channel * source.channel_stride;
      for_each_tap<0, D>(K{}, p.job, point.cell, weights_of, source.data + offset, value, visit);
    }
  }

  // In a fixed order, so that the sums repeat.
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
