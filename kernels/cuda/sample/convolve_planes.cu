// The kernel that differentiates along the last two axes, which _backends/cuda/builders.py
// launches. A tile of samples goes to shared memory once, and comes out as 2-D *jets*: each node's
// value and derivatives, in the layout of jets.cuh. A *node* is a sample's place on the grid.
//
// For a volume, the source is what convolve_depth.cu wrote: a plane for each channel, slice and
// order of derivative along z. This kernel treats each plane as one channel of an image.
//
// K holds constants: the number of axes, the *multiplicity* (how many numbers a sample has on one
// axis: its value and its derivatives), the *terms* (how many such numbers are weighted and summed
// on one axis to interpolate a point), and the radius of the derivative filters. A Basis holds the
// coefficients of the derivative filters, and of the polynomials that give each term's weight at a
// position. The *halo* is the margin of samples that the derivative filters read around the part
// being built.
#include "jets.cuh"

namespace gh::cuda {

template <class T, class Index, class K>
struct ConvolvePlanes {
  // A warp takes one row of a tile. _backends/cuda/builders.py counts the tiles.
  static constexpr int kWidth = 32, kHeight = 32, R = K::radius, M = K::multiplicity;
  static constexpr int kPitch = kWidth + 2 * R, kRows = kHeight + 2 * R;
  using Jet = PlaneJet<T, M>;

  struct Parameters {
    Source<Index, 2> source;
    Basis<T> basis;
    NodeBox<Index, 2> box;
    T* jets;
    Index tile_counts[2], tile_total;
  };

  // Loads a tile with its halo into `samples`, as [y][x], with the boundary mode applied. `plane`
  // is the source's channel, and `top` and `left` are the source's indices of the halo's corner.
  static GH_INLINE void load_tile(const Source<Index, 2>& source, Index plane, Index top,
                                  Index left, T* samples) {
    const char* from = source.data + plane * source.channel_stride;
    const Axis<Index>&rows = source.axes[0], &columns = source.axes[1];
    if (is_interior(rows, top, kRows) && is_interior(columns, left, kPitch)) {
      from += (top - rows.start) * rows.stride + (left - columns.start) * columns.stride;
      for (int i = threadIdx.x; i < kRows * kPitch; i += kBlockThreads) {
        samples[i] =
            read<T>(from + i / kPitch * rows.stride + i % kPitch * columns.stride, source.dtype);
      }
      return;
    }
    GH_NO_UNROLL
    for (int i = threadIdx.x; i < kRows * kPitch; i += kBlockThreads) {
      const char* row = step_to<Index>(from, rows, top + i / kPitch, source.mode);
      samples[i] =
          sample_at<T>(source, step_to<Index>(row, columns, left + i % kPitch, source.mode));
    }
  }

  // Writes the jets of this block's tiles of `box` to `jets`. It filters along y, and then along x.
  static GH_INLINE void run(const Parameters& p) {
    __shared__ T samples[kRows * kPitch];
    __shared__ T slopes[M - 1][kHeight * kPitch];
    for_each_tile(p.tile_total, [&](Index tile) {
      const Index left = tile % p.tile_counts[1] * kWidth, band = tile / p.tile_counts[1];
      const Index top = band % p.tile_counts[0] * kHeight, plane = band / p.tile_counts[0];
      load_tile(p.source, plane, p.box.first[0] + top - R, p.box.first[1] + left - R, samples);
      __syncthreads();

      const T* values = samples + R * kPitch;
      GH_NO_UNROLL
      for (int i = threadIdx.x; i < kHeight * kPitch; i += kBlockThreads) {
        differentiate_node<K>(
            p.basis, [&](int m) { return values[i + m * kPitch]; },
            [&](int k, T slope) {
              if (k > 0) slopes[k - 1][i] = slope;
            });
      }
      __syncthreads();

      const int x = threadIdx.x % kWidth;
      GH_NO_UNROLL
      for (int y = threadIdx.x / kWidth; y < kHeight; y += kBlockThreads / kWidth) {
        if (top + y >= p.box.count[0] || left + x >= p.box.count[1]) break;
        Jet jet{};
        GH_UNROLL
        for (int ky = 0; ky < M; ++ky) {
          const T* node = (ky ? slopes[ky - 1] : values) + y * kPitch + R + x;
          differentiate_node<K>(
              p.basis, [&](int m) { return node[m]; },
              [&](int kx, T entry) { jet.entries[ky * M + kx] = entry; });
        }
        jet.store(p.jets +
                  ((plane * p.box.count[0] + top + y) * p.box.count[1] + left + x) * Jet::kSize);
      }
      // Jobs with 64-bit indices can have more tiles than blocks, so this block may take another.
      if constexpr (sizeof(Index) == 8) __syncthreads();
    });
  }
};

}  // namespace gh::cuda
