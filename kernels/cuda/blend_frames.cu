// The kernel that makes a new video frame, with one thread for each pixel and channel. core/blend.h
// has the arithmetic, and _backends/cuda/backend.py launches it.
//
// A pixel is a weighted mean over *guesses* at its motion, which are *fields* on a coarser grid. A
// guess has six: for each of the two frames, the displacements along y and x, and a weight.
#include "../core/blend.h"
#include "../core/elements.h"
#include "launch.cuh"

namespace gh::cuda {

template <class T>
struct BlendFrames {
  struct Parameters {
    BlendJob<T> job;
    Int64 shape[3];  // channels, height, width
    Tiles<Int64, 3> tiles;
  };

  // The Reader that blend_pixel asks for. `y` and `x` are the pixel's place among the fields.
  struct Reader {
    const BlendJob<T>& job;
    Int64 channel;
    CellPosition<T> y, x;

    // Returns the condition. The CPU's reader has a vector of pixels here, and asks of them all.
    GH_INLINE bool all(bool condition) const { return condition; }

    // Returns one field, interpolated at the pixel.
    GH_INLINE T field(int number) const {
      const Int64 width = job.field_width, row = static_cast<Int64>(y.cell);
      const T* node = job.fields + (number * Int64{job.field_height} + row) * width +
                      static_cast<Int64>(x.cell);
      const auto column = [&](const T* upper) {
        return upper[0] + y.fraction * (upper[y.fraction > 0 ? width : 0] - upper[0]);
      };
      const T left = column(node);
      return left + x.fraction * (column(node + (x.fraction > 0)) - left);
    }

    // Tells whether the guess has any weight at the pixel. Its two weights are zero together.
    GH_INLINE bool may_count(int guess) const { return field(6 * guess + 2) != 0; }

    // Returns the length of a frame's padded row.
    GH_INLINE Int64 pitch() const { return job.width + 2 * kFramePadding; }

    // Returns the address of a frame's sample, in this channel.
    GH_INLINE const T* address(int frame, T row, T column) const {
      const Int64 rows = channel * (job.height + 2 * kFramePadding) + static_cast<Int64>(row);
      return job.frames[frame] + (rows + kFramePadding) * pitch() + static_cast<Int64>(column) +
             kFramePadding;
    }

    // Returns the weighted sum of a frame's samples around (row, column).
    GH_INLINE T sum(int frame, T row, T column, const T (&y_taps)[kFrameTaps],
                    const T (&x_taps)[kFrameTaps]) const {
      const T* first = address(frame, row, column) - kFrameTapsBefore * (pitch() + 1);
      T total = 0;
      GH_UNROLL
      for (int i = 0; i < kFrameTaps; ++i, first += pitch()) {
        T in_row = 0;
        GH_UNROLL
        for (int k = 0; k < kFrameTaps; ++k) in_row += x_taps[k] * __ldg(first + k);
        total += y_taps[i] * in_row;
      }
      return total;
    }

    // Returns one sample of a frame.
    GH_INLINE T at(int frame, T row, T column) const { return __ldg(address(frame, row, column)); }

    // Returns 1 where the two frames are alike, and 0 where they differ.
    GH_INLINE T stillness(T row, T column) const {
      return __ldg(job.stillness + static_cast<Int64>(row) * job.width +
                   static_cast<Int64>(column));
    }
  };

  // Writes this thread's elements of the new frame.
  static GH_INLINE void run(const Parameters& p) {
    const BlendJob<T>& job = p.job;
    for_each_element(p.tiles, p.shape, [&](const Int64* index, Int64) {
      const int y = static_cast<int>(index[1]), x = static_cast<int>(index[2]);
      const Reader reader{job, index[0], among_fields<T>(y, job.height, job.field_height),
                          among_fields<T>(x, job.width, job.field_width)};
      const Int64 element = (index[1] * job.width + x) * job.channels + index[0];
      write(job.output + element * element_bytes(job.output_dtype), job.output_dtype,
            blend_pixel(job, static_cast<T>(y), static_cast<T>(x), reader));
    });
  }
};

}  // namespace gh::cuda
