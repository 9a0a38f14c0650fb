// A job's points, sorted into tasks that each lie in one *brick*, a cache-sized box of the source.
// Sampling, its transpose and its gradients all share out their work this way. The tasks do not
// depend on the number of threads.
#pragma once

#include <functional>
#include <memory>

#include "runs.h"

namespace gh::cpu {

// Tells whether bricks can serve the job, as far as its axes and its size go.
template <class T>
bool suits_bricks(const CpuJob<T>& job) {
  if (job.kind.ndim > kMaxBrickAxes) return false;
  // Cells are numbered in int, and each thread keeps an int for each brick.
  double cells = 1;
  for (int a = 0; a < job.kind.ndim; ++a) {
    const Axis<Int64>& axis = job.source.axes[a];
    if (axis.length > 1 << 30 || job.clip_radii[a] > 1) return false;
    cells *= static_cast<double>(axis.last_cell - axis.first_cell + 1);
  }
  return cells < 0x1p36;
}

// Some groups of runs (consecutive output points) that all fall in one brick.
struct BrickTask {
  const RunGroup *begin, *end;
  Int64 points;
};

// Sorts the job's points by brick, as many at a time as memory allows, and calls `work` with the
// tasks of each such batch. `layout` gives the size and number of the bricks. Points outside the
// source are in no task, and get the fill value here if job.fills is set.
template <class T>
void sort_into_tasks(const CpuJob<T>& job, const BrickLayout& layout, Team& team,
                     const std::function<void(const std::vector<BrickTask>&)>& work);

}  // namespace gh::cpu
