// Building the cubic *jets* (each node's value and derivatives) of a column of nodes in a volume,
// in one pass over its samples. build_volume.cu uses this to fill device memory, and
// evaluate_fused.cu to fill shared memory. A *node* is a sample's place on the grid.
//
// The block marches down the first axis. Each thread slides a window of samples along a few lines
// in registers, so that it loads each sample once. A plane of values and one of slopes then go
// through the other two filters in shared memory.
//
// K holds constants: the number of axes, the *multiplicity* (how many numbers a sample has on one
// axis: its value and its derivatives), the *terms* (how many such numbers are weighted and summed
// on one axis to interpolate a point), and the radius of the derivative filters. A Basis holds the
// coefficients of the derivative filters, and of the polynomials that give each term's weight at a
// position. The *halo* is the margin of samples that the derivative filters read around the part
// being built. GH_MARK only labels code for bench/kernels.py to count, and otherwise compiles to
// nothing.
#pragma once

#include "jets.cuh"

namespace gh::cuda {

// The column has up to `Side` nodes along each of the last two axes.
template <class T, class Index, class K, int Side>
struct VolumeJets {
  static constexpr int R = K::radius, kPitch = Side + 2 * R, kPlane = kPitch * kPitch;
  static constexpr int kLines = (kPlane + kBlockThreads - 1) / kBlockThreads, kWindow = 2 * R + 1;
  // Elements of shared memory: two planes with their halo, and the y slopes of their inner rows.
  static constexpr int kScratch = 2 * kPlane + 2 * Side * kPitch;
  static_assert(K::multiplicity == 2, "a quintic's windows would not fit in registers");

  // Calls `emit(z, k, y, x, jet)` with the 2-D jet of derivative k along z, for each node of `box`.
  // All threads of the block must call it. It ends with a barrier. z, y and x count from the box's
  // first node, and a jet is (f, f_x, f_y, f_xy). `channel` is the address of one channel of the
  // source, and `scratch` has kScratch elements of shared memory.
  template <class Emit>
  static GH_INLINE void build(const Source<Index, 3>& source, const Basis<T>& basis,
                              const char* channel, const NodeBox<Index, 3>& box, T* scratch,
                              Emit emit) {
    const int height = static_cast<int>(box.count[1]), width = static_cast<int>(box.count[2]);
    const char* lines[kLines];
    bool wanted[kLines];
    GH_UNROLL
    for (int l = 0; l < kLines; ++l) {
      const int i = threadIdx.x + l * kBlockThreads, y = i / kPitch, x = i % kPitch;
      wanted[l] = y < height + 2 * R && x < width + 2 * R;
      const char* row = step_to<Index>(channel, source.axes[1], box.first[1] + y - R, source.mode);
      lines[l] = step_to<Index>(row, source.axes[2], box.first[2] + x - R, source.mode);
    }
    T windows[kLines][kWindow] = {};
    T *planes = scratch, *y_slopes = scratch + 2 * kPlane;
    GH_NO_UNROLL
    for (int z = -2 * R; z < box.count[0]; ++z) {
      GH_MARK(6);
      const Index depth = stored_index<Index>(source.axes[0], box.first[0] + z + R, source.mode);
      GH_UNROLL
      for (int l = 0; l < kLines; ++l) {
        GH_UNROLL
        for (int m = 1; m < kWindow; ++m) windows[l][m - 1] = windows[l][m];
        const bool filled = !lines[l] || depth == kFill;
        const char* address = filled ? nullptr : lines[l] + depth * source.axes[0].stride;
        if (wanted[l]) {
          GH_MARK(7);
          windows[l][2 * R] = sample_at<T>(source, address);
        }
      }
      if (z < 0) continue;
      GH_UNROLL
      for (int l = 0; l < kLines; ++l) {
        const int i = threadIdx.x + l * kBlockThreads;
        if (i >= kPlane) break;
        differentiate_node<K>(
            basis, [&](int m) { return windows[l][R + m]; },
            [&](int k, T value) { planes[k * kPlane + i] = value; });
      }
      __syncthreads();

      GH_NO_UNROLL
      for (int i = threadIdx.x; i < 2 * height * kPitch; i += kBlockThreads) {
        GH_MARK(8);
        const int k = i >= height * kPitch, within = i - k * height * kPitch;
        const T* node = planes + k * kPlane + R * kPitch + within;
        differentiate_node<K>(
            basis, [&](int m) { return node[m * kPitch]; },
            [&](int order, T slope) {
              if (order) y_slopes[k * Side * kPitch + within] = slope;
            });
      }
      __syncthreads();

      GH_NO_UNROLL
      for (int i = threadIdx.x; i < 2 * height * Side; i += kBlockThreads) {
        const int k = i >= height * Side, y = i / Side - k * height, x = i % Side;
        if (x >= width) continue;
        GH_MARK(9);
        const T* values = planes + k * kPlane + (R + y) * kPitch + R + x;
        const T* slopes = y_slopes + (k * Side + y) * kPitch + R + x;
        PlaneJet<T, 2> jet;
        GH_UNROLL
        for (int ky = 0; ky < 2; ++ky) {
          differentiate_node<K>(
              basis, [&](int m) { return (ky ? slopes : values)[m]; },
              [&](int kx, T entry) { jet.entries[2 * ky + kx] = entry; });
        }
        emit(z, k, y, x, jet);
      }
      __syncthreads();
    }
  }
};

}  // namespace gh::cuda
