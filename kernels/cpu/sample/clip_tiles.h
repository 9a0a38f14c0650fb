// How aligned_clip.cpp cuts its output into tiles, and what each tile reads of each axis of the
// source.
//
// That file clamps results to the range of the samples near them, where each output axis follows
// one source axis. The index kFill stands for `cval`, the constant outside the source.
//
// An output lies in a *cell*, between two *nodes* (sample places) of an axis. A node's *window* is
// the samples within job.clip_radii of it, and its *bounds* are their minimum and maximum.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "../../core/clip.h"
#include "../simd.h"
#include "../tuning.h"
#include "resample.h"

namespace gh::cpu {

// One tile's share of one axis: its outputs, the nodes around them, and those nodes' samples.
template <class T>
struct AxisTile {
  struct Output {
    Int64 index;
    int node;    // the one below it, among `windows`
    T fraction;  // of the way to the next, which is there only if this is not 0
  };

  std::vector<Output> outputs;  // without those that hold `cval`, which is never clipped
  std::vector<int> windows;     // for each node, where its window starts among `samples`
  std::vector<Int64> samples;   // indices in the source, or kFill
  int window_size;

  // Finds what outputs [begin, end) of one axis read.
  AxisTile(const CpuJob<T>& job, int axis, Int64 begin, Int64 end) {
    const int radius = job.clip_radii[axis];
    window_size = 2 * radius + 1;
    std::vector<Int64> cells, nodes;
    for (Int64 index = begin; index < end; ++index) {
      Int64 cell = 0;
      T fraction = 0;
      if (!locate_on_axis(job, axis, index, cell, fraction)) continue;
      outputs.push_back({index, 0, fraction});
      cells.push_back(cell);
      nodes.push_back(cell);
      // The last axis is interpolated in vectors, which always read the next node.
      if (fraction != 0 || axis == job.kind.ndim - 1) nodes.push_back(cell + 1);
    }
    std::sort(nodes.begin(), nodes.end());
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
    for (std::size_t i = 0; i < cells.size(); ++i) {
      const auto place = std::lower_bound(nodes.begin(), nodes.end(), cells[i]);
      outputs[i].node = static_cast<int>(place - nodes.begin());
    }
    // Windows that overlap share their samples.
    Int64 next = std::numeric_limits<Int64>::min();
    for (const Int64 node : nodes) {
      for (next = std::max(next, node - radius); next <= node + radius; ++next)
        samples.push_back(stored_index(job.source.axes[axis], next, job.source.mode));
      windows.push_back(static_cast<int>(samples.size()) - window_size);
    }
  }

  // Makes the stand-in first axis of a 1-D job, which has one output and one sample.
  AxisTile() : outputs{{0, 0, 0}}, windows{0}, samples{0}, window_size(1) {}

 private:
  // Finds an output's cell and fraction on one axis. Returns false where the result is `cval`.
  static bool locate_on_axis(const CpuJob<T>& job, int axis, Int64 output, Int64& cell,
                             T& fraction) {
    Int64 index[kMaxAxes] = {};
    index[axis] = output;
    double x = apply_row(job.positions, axis, index, job.kind.ndim);
    // From the distance `beyond` on, both bounds are `cval`. The interpolant still rings there, so
    // farther outputs are clipped as if they lay at that distance.
    if (pads_with_cval(job.source.mode) && is_finite(x)) {
      const double beyond = job.clip_radii[axis] + 1;
      x = clamp(x, -beyond, static_cast<double>(job.source.axes[axis].length - 1) + beyond);
    }
    const bool inside = split_position(job.kind, job, axis, x, cell, fraction);
    fraction = std::min(fraction, 1 - std::numeric_limits<T>::epsilon() / 2);
    return inside;
  }
};

// Writes to `extents` the number of a tile's outputs along each axis. A *plane* is the tile's
// bounds at one node of its first axis, and should stay in cache. `row_channels` is the number of
// channels interleaved in its rows. Returns false if even the smallest plane is too large.
template <class T>
bool choose_clip_extents(const CpuJob<T>& job, Int64 row_channels, Int64* extents) {
  const int last = job.kind.ndim - 1;
  // Returns the new samples that each further output needs: at most the windows of its two nodes.
  const auto step = [&](int a) {
    return clamp<double>(magnitude(job.positions.matrix[a][a]), 1, 2.0 * job.clip_radii[a] + 2);
  };
  for (int a = 0; a <= last; ++a) {
    const double most = a == last ? tuning::kClipRowSamples / step(a) + 1 : tuning::kClipTileDepth;
    extents[a] = std::min(job.output.shape[a], static_cast<Int64>(most));
  }
  while (true) {
    double bytes = 2.0 * sizeof(T) * static_cast<double>(row_channels);
    int longest = last;
    for (int a = last; a > 0 || a == last; --a) {
      bytes *= static_cast<double>(extents[a] - 1) * step(a) + 2.0 * job.clip_radii[a] + 2;
      // Rows are cut last, and an axis that is mostly window gains nothing by a cut.
      const bool is_worth_cutting =
          static_cast<double>(extents[a]) * step(a) > 8.0 * job.clip_radii[a];
      if (a < last && is_worth_cutting && (longest == last || extents[a] > extents[longest]))
        longest = a;
    }
    // A thread holds up to four arrays of a plane's size.
    const bool fits = 4 * bytes <= tuning::kLargestTileBytes;
    if (bytes <= tuning::kClipPlaneBytes || (fits && longest == last)) return true;
    if (longest == last)
      longest =
          static_cast<int>(std::max_element(extents + (last > 0), extents + last + 1) - extents);
    if (extents[longest] == 1) return false;
    extents[longest] = divide_up<Int64>(extents[longest], 2);
  }
}

}  // namespace gh::cpu
