// Chooses between taps and jets, and shares the bricks among the threads.
#include "resample.h"

#include <memory>

#include "brick_sampler.h"
#include "run_sorter.h"

namespace gh::cpu {
namespace {

template <class T>
bool suits_bricks(const CpuJob<T>& job) {
  if (job.kind.ndim > kMaxBrickAxes) return false;
  // A brick that falls back on taps does so for all channels, so they must be one group.
  if (copies_wide_integers(job) && job.source.channels > tuning::kChannelGroup) return false;
  // Cells are numbered in int, and each thread keeps an int for each brick.
  double cells = 1;
  for (int a = 0; a < job.kind.ndim; ++a) {
    const Axis<Int64>& axis = job.source.axes[a];
    if (axis.length > 1 << 30) return false;
    cells *= static_cast<double>(axis.last_cell - axis.first_cell + 1);
  }
  return cells < 0x1p36;
}

// Builds each worker's scratch on its own thread, when it first has work.
template <class Worker, class T>
class PerWorker {
 public:
  PerWorker(const CpuJob<T>& job, const BrickLayout& layout, int count)
      : job_(job), layout_(layout), workers_(count) {}

  Worker& operator[](int worker) {
    if (!workers_[worker]) workers_[worker] = std::make_unique<Worker>(job_, layout_);
    return *workers_[worker];
  }

 private:
  const CpuJob<T>& job_;
  const BrickLayout& layout_;
  std::vector<std::unique_ptr<Worker>> workers_;
};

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

struct BrickTask {
  const RunGroup *begin, *end;
  Int64 points;
};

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

template <class T>
void sample_by_taps(const CpuJob<T>& job, const BrickTask& task, Team& team) {
  for (const RunGroup* group = task.begin; group != task.end; ++group) {
    team.checkpoint();
    for (const Run* run = group->runs; run != group->runs + group->run_count; ++run) {
      const Int64 flat = group->segments[run->segment].flat + run->start;
      resample_by_taps(job, flat, flat + run->length);
    }
  }
}

template <class T>
void resample_by_bricks(const CpuJob<T>& job, const BrickLayout& layout, Method method,
                        Team& team) {
  const Int64 brick_bytes =
      (Int64{layout.table_size} * layout.channels + layout.box_size) * sizeof(T);
  team.limit_scratch(brick_bytes + 4 * layout.brick_count + 16 * tuning::kPartPoints);
  PerWorker<RunSorter<T>, T> sorters(job, layout, team.workers());
  PerWorker<BrickSampler<T>, T> samplers(job, layout, team.workers());
  const Int64 part_count = RunSorter<T>::part_count(job);
  const Int64 channel_groups = divide_up<Int64>(job.source.channels, layout.channels);
  const double fewest_points = method == kJets ? 0 : layout.build_cycles() / tap_cycles(job.kind);
  const Int64 most_points = std::max<Int64>(tuning::kTaskPoints, layout.table_size);

  for (Int64 next_part = 0; next_part < part_count;) {
    std::vector<Part> parts;
    for (Int64 bytes = 0; bytes < tuning::kBatchBytes && next_part < part_count;) {
      const Int64 sorted = parts.size();
      const Int64 wave = std::min<Int64>(tuning::kWaveParts, part_count - next_part);
      parts.resize(sorted + wave);
      team.run(wave, [&](Int64 i, int worker) {
        parts[sorted + i] = sorters[worker].sort(next_part + i);
      });
      for (Int64 i = 0; i < wave; ++i) bytes += parts[sorted + i].bytes();
      next_part += wave;
    }
    const std::vector<RunGroup> groups = merge_by_brick(parts, layout.brick_count);
    const std::vector<BrickTask> tasks = tasks_of(groups, most_points);
    const Int64 task_count = tasks.size();
    team.run(task_count * channel_groups, [&](Int64 number, int worker) {
      const BrickTask& task = tasks[number % task_count];
      const Int64 first_channel = number / task_count * layout.channels;
      const bool dense = static_cast<double>(task.points) >= fewest_points;
      if (dense && samplers[worker].sample(task.begin, task.end, first_channel)) return;
      if (first_channel == 0) sample_by_taps(job, task, team);
    });
  }
}

}  // namespace

template <class T>
Method resample(const CpuJob<T>& job, Method method, Team& team) {
  const double cycles = tap_cycles(job.kind), count = static_cast<double>(job.count);
  if (method != kTaps && suits_bricks(job)) {
    const BrickLayout layout(job);
    const double all_bricks = static_cast<double>(layout.brick_count) * layout.build_cycles();
    const bool few = job.count < tuning::kFewPoints && count * cycles < all_bricks + 3e4;
    if (method == kJets || !few) {
      resample_by_bricks(job, layout, method, team);
      return kJets;
    }
  }
  team.run_ranges(job.count, cycles * static_cast<double>(job.source.channels),
                  [&](Int64 begin, Int64 end) { resample_by_taps(job, begin, end); });
  return kTaps;
}

template Method resample(const CpuJob<float>&, Method, Team&);
template Method resample(const CpuJob<double>&, Method, Team&);

}  // namespace gh::cpu
