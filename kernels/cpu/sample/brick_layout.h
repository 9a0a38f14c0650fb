// How the source is cut into *bricks*, and how one brick lies in memory. A brick is a box of cells
// that is small enough for its *jets*, the values and derivatives at its nodes, to stay in cache
// while its points are evaluated. Its *halo* is the samples around it that the derivative filters
// read.
//
// The *box* is a brick's samples with their halo, converted to the arithmetic's float type, in C
// order. The *table* is what points read. For interpolants that use no derivatives, such as
// B-splines, it is the box. Otherwise each axis lists, node by node, the value and then the
// derivatives, so that a point's terms are adjacent along every axis, just as a B-spline's taps
// are, and one evaluator serves both.
//
// A node is a sample's place, and a *cell* the box between neighbouring nodes. Along one axis, a
// point is a weighted sum of its *terms*: the values and derivatives at the nodes around it. The
// *paired* layout, for float32 cubics on AVX2, joins the last two axes: a node of the table holds
// (f, f_y, f_x, f_xy) side by side.
#pragma once

#include <algorithm>

#include "../simd.h"
#include "../tuning.h"
#include "resample.h"

namespace gh::cpu {

constexpr int kMaxBrickAxes = 4;

// The sizes and strides that all bricks of one job share. Strides are in elements.
struct BrickLayout {
  int ndim, channels;                               // the channels that a brick holds at once
  bool has_jets, paired;                            // cubic_stencil.h describes the paired layout
  int cells[kMaxBrickAxes], counts[kMaxBrickAxes];  // cells in a brick; bricks in the source
  int first_cell[kMaxBrickAxes];  // bricks cover only the cells in which the job's points fall
  // The steps to the next sample of the box, and to the next term and the next cell of the table.
  int box_strides[kMaxBrickAxes], term_strides[kMaxBrickAxes], cell_strides[kMaxBrickAxes];
  int box_size, table_size;  // in elements, for one channel
  int last_offset;           // of the last cell in the table
  Int64 brick_count;

  // Chooses the largest bricks whose tables fit the budget for this job. Without `may_pair`, the
  // paired layout is never used.
  template <class T>
  explicit BrickLayout(const CpuJob<T>& job, bool may_pair = true)
      : ndim(job.kind.ndim),
        channels(static_cast<int>(std::min<Int64>(job.source.channels, tuning::kChannelGroup))),
        has_jets(job.kind.multiplicity > 1 && job.kind.rule == kFiltered),
        paired(may_pair && has_jets && job.kind.multiplicity == 2 && ndim > 1 && kLanes<T> == 8) {
    const Kind kind = job.kind;
    const int last = ndim - 1, overlap = has_jets ? 1 : tap_count(kind) - 1;
    int spans[kMaxBrickAxes] = {};
    for (int a = 0; a < ndim; ++a) {
      first_cell[a] = static_cast<int>(job.source.axes[a].first_cell);
      spans[a] = static_cast<int>(job.source.axes[a].last_cell - first_cell[a] + 1);
    }
    Int64 budget = has_jets && ndim > 2 ? tuning::kVolumeBrickBytes : tuning::kBrickBytes;
    // A surface, such as an oblique slice, meets only a few of a large brick's cells.
    if (has_jets && ndim == 3 && job.is_surface) budget = tuning::kSurfaceBrickBytes;
    // Without jets a table is smaller, so rows can be longer and points change bricks less often.
    int row_nodes = tuning::kBrickRowNodes[ndim] * (has_jets ? 1 : 2);
    if (paired && ndim == 3 && channels == 1 && !job.is_surface)
      row_nodes = tuning::kVolumeRowNodes;
    cells[last] = std::min(row_nodes - overlap, spans[last]);
    // The other sides shrink until the table fits. They start at the most cells that a fixed-point
    // position can count (fixed_positions.h).
    int side = 255;
    do {
      for (int a = 0; a < last; ++a) cells[a] = divide_up(spans[a], divide_up(spans[a], side));
      set_strides<T>(kind);
      side -= 1 + side / 16;
    } while (side >= 4 && Int64{table_size} * channels * Int64{sizeof(T)} > budget);
    brick_count = 1;
    for (int a = 0; a < ndim; ++a) brick_count *= counts[a] = divide_up(spans[a], cells[a]);
  }

  // Writes the first cell of a brick on each axis. Bricks are numbered in C order.
  void corner_of(int brick, int* corner) const {
    for (int a = ndim - 1; a >= 0; --a) {
      corner[a] = first_cell[a] + brick % counts[a] * cells[a];
      brick /= counts[a];
    }
  }

  // Returns the distance in the table from a node's value to its derivative along an axis.
  int derivative_stride(int axis) const {
    return paired && axis >= ndim - 2 ? 1 + (axis == ndim - 1) : term_strides[axis];
  }

  // Returns roughly the cycles that building one channel of a brick takes.
  double build_cycles() const { return 2000 + 0.5 * box_size + (has_jets ? 1.5 * table_size : 0); }

 private:
  // Sets the strides and the sizes of the box and the table, from `cells`.
  template <class T>
  void set_strides(Kind kind) {
    const int terms_per_node = has_jets ? kind.multiplicity : 1;
    // The cap keeps trial sizes within an int, and is far above any budget.
    const auto capped = [](Int64 size) { return static_cast<int>(std::min<Int64>(size, 1 << 28)); };
    box_size = table_size = 1;
    last_offset = 0;
    for (int a = ndim - 1; a >= 0; --a) {
      int nodes = cells[a] + 1, samples = cells[a] + tap_count(kind) - 1;
      if (a == ndim - 1) {
        nodes = round_up(nodes, kLanes<T>);
        samples = round_up(has_jets ? nodes + 2 * kind.radius : samples, kLanes<T>);
      }
      const int node_size = !paired || a < ndim - 2 ? terms_per_node : a == ndim - 1 ? 4 : 1;
      box_strides[a] = box_size;
      term_strides[a] = table_size;
      cell_strides[a] = table_size * node_size;
      last_offset = capped(last_offset + Int64{cells[a] - 1} * cell_strides[a]);
      box_size = capped(Int64{box_size} * samples);
      table_size = has_jets ? capped(Int64{cell_strides[a]} * nodes) : box_size;
    }
  }
};

}  // namespace gh::cpu
