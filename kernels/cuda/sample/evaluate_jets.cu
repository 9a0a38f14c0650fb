// One thread per output voxel combines the jets at the corners of its cell.
//
// Interior points are placed with integers and float32 alone. Only those at the boundary, or beside
// a hole, take the general path in float64.
#include "../../core/point.h"
#include "jets.cuh"

namespace gh::cuda {

template <class T, class Index, class K, int OutputAxes>
struct EvaluateJets {
  static constexpr int D = K::ndim, M = K::multiplicity, kFractionBits = 40;
  using Jet = PlaneJet<T, M>;
  using Place = Point<T, Index, D>;

  struct Parameters {
    Job<T, Index, D, OutputAxes> job;
    Tiles<Index, OutputAxes> tiles;
    NodeBox<Index, D> box;
    const T* jets;
    Int64 fixed_matrix[D][OutputAxes + 1];  // with kFractionBits, the offsets last
    int quick;                              // whether locate_quickly applies to this job
    int fills;                              // one slab writes the points that give `cval`
  };

  enum Where { kInterior, kOutside, kUnsure };

  static GH_INLINE Where locate_quickly(const Parameters& p, const Index* index, Index flat,
                                        Place& point) {
    const auto& positions = p.job.positions;
    bool interior = true, outside = false;
    GH_UNROLL
    for (int a = 0; a < D; ++a) {
      Index cell = 0;
      float fraction = 0;
      if (positions.has_matrix) {
        Int64 x = p.fixed_matrix[a][OutputAxes];
        GH_UNROLL
        for (int j = 0; j < OutputAxes; ++j) x += p.fixed_matrix[a][j] * index[j];
        cell = static_cast<Index>(x >> kFractionBits);
        fraction = static_cast<float>(static_cast<unsigned>(x >> (kFractionBits - 32))) * 0x1p-32f;
      }
      if (positions.field) {
        const char* address =
            positions.field + a * positions.field_axis_stride + flat * positions.field_stride;
        // There is a matrix beside a field only for displacements, whose fraction is 0.
        const float x = clamp(__ldg(reinterpret_cast<const float*>(address)), -0x1p29f, 0x1p29f);
        const auto split = split_cell(x);
        cell += static_cast<int>(split.cell);
        fraction = split.fraction;
      }
      const Index length = p.job.source.axes[a].length;
      interior = interior && cell >= 1 && cell < length - 2;
      outside = outside || cell < -2 || cell > length;
      point.cell[a] = cell;
      point.fraction[a] = fraction;
    }
    return interior ? kInterior : outside && p.job.source.mode == kConstant ? kOutside : kUnsure;
  }

  static GH_INLINE T sum_plane(const T* jets, Index row_size, const T* y_weights,
                               const T* x_weights) {
    T sum = 0;
    GH_UNROLL
    for (int y = 0; y < 2; ++y) {
      T rows[M] = {};
      GH_UNROLL
      for (int x = 0; x < 2; ++x) {
        Jet jet;
        jet.load(jets + y * row_size + x * Jet::kSize);
        GH_UNROLL
        for (int k = 0; k < M * M; ++k) rows[k / M] += x_weights[x * M + k % M] * jet.entries[k];
      }
      GH_UNROLL
      for (int k = 0; k < M; ++k) sum += y_weights[y * M + k] * rows[k];
    }
    return sum;
  }

  static GH_INLINE void run(const Parameters& p) {
    const auto& job = p.job;
    for_each_element(p.tiles, job.output.shape, [&](const Index* index, Index flat) {
      char* to = job.output.data + flat * job.output.stride;
      Place point;
      Where where = kUnsure;
      if constexpr (sizeof(T) == 4) {
        if (p.quick) where = locate_quickly(p, index, flat, point);
      }
      if (where == kOutside ||
          (where == kUnsure && !locate(K{}, job, index, OutputAxes, flat, point))) {
        if (p.fills) fill_channels(job, to);
        return;
      }

      T weights[D][2 * M];
      Index offset = 0;
      GH_UNROLL
      for (int a = 0; a < D; ++a) {
        const Index node = point.cell[a] - p.box.first[a];
        if (node < 0 || node > p.box.count[a] - 2) return;  // another slab has it
        offset = offset * p.box.count[a] + node;
        if (a < D - 2) offset *= M;
        GH_UNROLL
        for (int k = 0; k < 2 * M; ++k)
          weights[a][k] = term_weight(job.basis, 2 * M, k, point.fraction[a]);
      }
      const Index row_size = p.box.count[D - 1] * Jet::kSize,
                  plane_size = p.box.count[D - 2] * row_size;
      const Index channel_size = D == 2 ? plane_size : plane_size * p.box.count[0] * M;
      const T* jets = p.jets + offset * Jet::kSize;

      unsigned holes = 0;  // a bit for each channel, or for every 32nd
      GH_NO_UNROLL
      for (Index c = 0; c < job.source.channels; ++c) {
        T value = 0;
        GH_UNROLL
        for (int k = 0; k < (D == 2 ? 1 : 2 * M); ++k) {
          const T plane = sum_plane(jets + c * channel_size + k * plane_size, row_size,
                                    weights[D - 2], weights[D - 1]);
          value += D == 2 ? plane : weights[0][k] * plane;
        }
        holes |= is_finite(value) ? 0 : 1u << c % 32;
        write(to + c * job.output.channel_stride, job.output.dtype, value);
      }
      if (holes) redo_beside_holes(job, index, flat, holes, to);
    });
  }

  static GH_INLINE void redo_beside_holes(const Job<T, Index, D, OutputAxes>& job,
                                          const Index* index, Index flat, unsigned holes,
                                          char* to) {
    Place point;
    if (!locate(K{}, job, index, OutputAxes, flat, point)) return;
    GH_NO_UNROLL
    for (Index c = 0; c < job.source.channels; ++c) {
      if (!(holes >> c % 32 & 1)) continue;
      const char* channel = job.source.data + c * job.source.channel_stride;
      write(to + c * job.output.channel_stride, job.output.dtype,
            interpolate_beside_holes(K{}, job.source, job.basis, channel, point));
    }
  }
};

}  // namespace gh::cuda
