// The fast way for PointStager to place the points of an affine map within one *brick*, a
// cache-sized box of the source. It works in 32-bit fixed point, which has twice the lanes of
// double, and with 23 bits of fraction is about as fine as the float32 arithmetic that follows.
//
// A *run* is consecutive output points that fall in one brick, within one *segment*, a piece of an
// output row. To *stage* points is to gather a few hundred into dense arrays: each one's offset in
// the brick's table, and its fraction of its cell on each axis.
#pragma once

#include "runs.h"
#include "stencils.h"

namespace gh::cpu {

template <int D>
class FixedPositions {
 public:
  static constexpr int kFractionBits = 23, kMostCells = 255, L = kLanes<float>;

  // Tells whether fixed point will do for a job. Choices between samples, as of order 0 and labels,
  // need the exact position.
  static bool applies(const CpuJob<float>& job, const BrickLayout& layout) {
    return job.kind.terms % 2 == 0 && job.kind.rule != kLabels &&
           *std::max_element(layout.cells, layout.cells + D) <= kMostCells;
  }

  // Prepares the steps along an output row, for the brick whose first cell is `corner`.
  FixedPositions(const CpuJob<float>& job, const BrickLayout& layout, const int* corner) {
    for (int a = 0; a < D; ++a) {
      // Rows with longer steps have no interior stretch, and do not come here.
      step_[a] =
          clamp<double>(job.positions.matrix[a][job.output_ndim - 1], -kMostCells, kMostCells);
      corner_[a] = corner[a] - job.positions.padding;
      vector_step_[a] = static_cast<Int64>(step_[a] * L * kFine);
      for (int lane = 0; lane < L; ++lane) {
        lane_steps_[a][lane] =
            static_cast<unsigned>(static_cast<Int64>(floor_of(step_[a] * lane * kOne + 0.5)));
      }
      const Int64 to_last_sample = (job.source.axes[a].length - 1 - corner[a]) * Int64{kOne};
      highest_[a] = broadcast<Ints>(
          static_cast<int>(std::min<Int64>(to_last_sample, layout.cells[a] * kOne - 1)));
      strides_[a] = broadcast<Ints>(layout.cell_strides[a]);
    }
  }

  // Writes the offsets and fractions of a run that needs no boundary mode, from staged point `at`
  // on.
  GH_INLINE void stage(const Segment& segment, Run run, StagedPoints<float>& points, int at) const {
    Int64 base[D];
    for (int a = 0; a < D; ++a) {
      const double x = segment.row[a] + (segment.column + run.start) * step_[a] - corner_[a];
      base[a] = static_cast<Int64>(x * kFine) + (1 << (kExtraBits - 1));
    }
    for (const int end = at + run.length; at < end; at += L) {
      Ints offset{};
      for (int a = 0; a < D; ++a) {
        const auto wrapped = static_cast<unsigned>(base[a] >> kExtraBits) + lane_steps_[a];
        const Ints x = clamp((Ints)wrapped, Ints{}, highest_[a]);
        offset += (x >> kFractionBits) * strides_[a];
        // The fraction's bits are the mantissa of a float between 1 and 2.
        store(points.fractions[a] + at, (Vec<float>)((x & (kOne - 1)) | 0x3f800000) - 1);
        base[a] += vector_step_[a];
      }
      store(points.offsets + at, offset);
    }
  }

 private:
  using Ints = Vec<int>;
  // The sum along a run keeps more bits, so that its errors do not add up.
  static constexpr int kOne = 1 << kFractionBits, kExtraBits = 24;
  static constexpr double kFine = static_cast<double>(Int64{kOne} << kExtraBits);

  Vec<unsigned> lane_steps_[D] = {};
  Ints highest_[D], strides_[D];
  double step_[D], corner_[D];
  Int64 vector_step_[D];
};

}  // namespace gh::cpu
