// Sorts the output's points by the *brick* (a cache-sized box of the source) that they fall in, and
// merges them into tasks for the threads. It does so in batches, to bound the memory. A *part* is
// the stretch of the output that one thread sorts at once, and a *group* is a part's runs in one
// brick.
//
// A *run* is consecutive output points that fall in one brick, within one *segment*, a piece of an
// output row.
#include "brick_tasks.h"

#include "run_sorter.h"

namespace gh::cpu {
namespace {

// Returns the groups of all these parts, in the order of their bricks.
std::vector<RunGroup> merge_by_brick(const Part* parts, Int64 part_count, Int64 brick_count) {
  std::vector<int> starts(brick_count + 1);
  for (const Part* part = parts; part != parts + part_count; ++part) {
    for (const RunGroup& group : part->groups) ++starts[group.brick + 1];
  }
  for (Int64 brick = 0; brick < brick_count; ++brick) starts[brick + 1] += starts[brick];
  std::vector<RunGroup> groups(starts.back());
  for (const Part* part = parts; part != parts + part_count; ++part) {
    for (const RunGroup& group : part->groups) groups[starts[group.brick]++] = group;
  }
  return groups;
}

// Joins sorted groups into tasks of one brick each. A task ends once it has `most_points`.
std::vector<BrickTask> tasks_of(const std::vector<RunGroup>& groups, Int64 most_points) {
  std::vector<BrickTask> tasks;
  for (const RunGroup& group : groups) {
    if (tasks.empty() || tasks.back().begin->brick != group.brick ||
        tasks.back().points >= most_points) {
      tasks.push_back({&group, &group, 0});
    }
    ++tasks.back().end;
    tasks.back().points += group.points;
  }
  return tasks;
}

}  // namespace

// Calls `work` with each batch of tasks, which are valid only during that call. Points outside the
// source are in no task, and get the fill value here if job.fills is set.
template <class T>
void sort_into_tasks(const CpuJob<T>& job, const BrickLayout& layout, Team& team,
                     const std::function<void(const std::vector<BrickTask>&)>& work) {
  PerWorker<RunSorter<T>> sorters(team);
  const Int64 part_count = RunSorter<T>::part_count(job);
  const Int64 most_points = std::max<Int64>(tuning::kTaskPoints, layout.table_size);

  // The threads sort a wave of parts at once. Where a batch ends does not depend on the waves.
  std::vector<Part> parts;
  for (Int64 next_part = 0; next_part < part_count || !parts.empty();) {
    Int64 taken = 0;
    for (Int64 bytes = 0; bytes < tuning::kBatchBytes; bytes += parts[taken++].bytes()) {
      if (taken < static_cast<Int64>(parts.size())) continue;
      const Int64 wave =
          std::min<Int64>(Int64{tuning::kWavePartsEach} * team.workers(), part_count - next_part);
      if (wave == 0) break;
      parts.resize(taken + wave);
      team.run(wave, [&](Int64 i, int worker) {
        parts[taken + i] = sorters.get(worker, job, layout).sort(next_part + i);
      });
      next_part += wave;
    }
    const std::vector<RunGroup> groups = merge_by_brick(parts.data(), taken, layout.brick_count);
    work(tasks_of(groups, most_points));
    parts.erase(parts.begin(), parts.begin() + taken);
  }
}

template void sort_into_tasks(const CpuJob<float>&, const BrickLayout&, Team&,
                              const std::function<void(const std::vector<BrickTask>&)>&);
template void sort_into_tasks(const CpuJob<double>&, const BrickLayout&, Team&,
                              const std::function<void(const std::vector<BrickTask>&)>&);

}  // namespace gh::cpu
