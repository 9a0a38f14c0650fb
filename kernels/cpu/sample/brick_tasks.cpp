#include "brick_tasks.h"

#include "run_sorter.h"

namespace gh::cpu {
namespace {

std::vector<RunGroup> merge_by_brick(const std::vector<Part>& parts, Int64 brick_count) {
  std::vector<int> starts(brick_count + 1);
  for (const Part& part : parts) {
    for (const RunGroup& group : part.groups) ++starts[group.brick + 1];
  }
  for (Int64 brick = 0; brick < brick_count; ++brick) starts[brick + 1] += starts[brick];
  std::vector<RunGroup> groups(starts.back());
  for (const Part& part : parts) {
    for (const RunGroup& group : part.groups) groups[starts[group.brick]++] = group;
  }
  return groups;
}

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

template <class T>
void sort_into_tasks(const CpuJob<T>& job, const BrickLayout& layout, Team& team,
                     const std::function<void(const std::vector<BrickTask>&)>& work) {
  const int tables = job.kind.rule == kClip ? 3 : job.clips ? 2 : 1;  // with those of bounds
  const Int64 brick_bytes =
      (Int64{layout.table_size} * layout.channels * tables + layout.box_size) * sizeof(T);
  team.limit_scratch(brick_bytes + 4 * layout.brick_count + 16 * tuning::kPartPoints);
  PerWorker<RunSorter<T>> sorters(team);
  const Int64 part_count = RunSorter<T>::part_count(job);
  const Int64 most_points = std::max<Int64>(tuning::kTaskPoints, layout.table_size);

  for (Int64 next_part = 0; next_part < part_count;) {
    std::vector<Part> parts;
    for (Int64 bytes = 0; bytes < tuning::kBatchBytes && next_part < part_count;) {
      const Int64 sorted = parts.size();
      const Int64 wave = std::min<Int64>(tuning::kWaveParts, part_count - next_part);
      parts.resize(sorted + wave);
      team.run(wave, [&](Int64 i, int worker) {
        parts[sorted + i] = sorters.get(worker, job, layout).sort(next_part + i);
      });
      for (Int64 i = 0; i < wave; ++i) bytes += parts[sorted + i].bytes();
      next_part += wave;
    }
    const std::vector<RunGroup> groups = merge_by_brick(parts, layout.brick_count);
    work(tasks_of(groups, most_points));
  }
}

template void sort_into_tasks(const CpuJob<float>&, const BrickLayout&, Team&,
                              const std::function<void(const std::vector<BrickTask>&)>&);
template void sort_into_tasks(const CpuJob<double>&, const BrickLayout&, Team&,
                              const std::function<void(const std::vector<BrickTask>&)>&);

}  // namespace gh::cpu
