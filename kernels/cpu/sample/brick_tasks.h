// A job's points, sorted into tasks of one brick each. The number of threads changes none of them.
#pragma once

#include <functional>
#include <memory>

#include "runs.h"

namespace gh::cpu {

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

struct BrickTask {
  const RunGroup *begin, *end;
  Int64 points;
};

// Calls `work` for each batch of tasks.
template <class T>
void sort_into_tasks(const CpuJob<T>& job, const BrickLayout& layout, Team& team,
                     const std::function<void(const std::vector<BrickTask>&)>& work);

}  // namespace gh::cpu
