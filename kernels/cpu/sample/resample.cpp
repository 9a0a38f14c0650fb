// Chooses between taps and jets, and shares the bricks among the threads.
#include "resample.h"

#include "brick_sampler.h"
#include "brick_tasks.h"

namespace gh::cpu {
namespace {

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
  PerWorker<BrickSampler<T>> samplers(team);
  const Int64 channel_groups = divide_up<Int64>(job.source.channels, layout.channels);
  const double fewest_points = method == kJets ? 0 : layout.build_cycles() / tap_cycles(job.kind);
  sort_into_tasks(job, layout, team, [&](const std::vector<BrickTask>& tasks) {
    const Int64 task_count = tasks.size();
    team.run(task_count * channel_groups, [&](Int64 number, int worker) {
      const BrickTask& task = tasks[number % task_count];
      const Int64 first_channel = number / task_count * layout.channels;
      const bool dense = static_cast<double>(task.points) >= fewest_points;
      if (dense && samplers.get(worker, job, layout).sample(task.begin, task.end, first_channel))
        return;
      if (channel_groups == 1) return sample_by_taps(job, task, team);
      CpuJob<T> group = job;
      group.source.data += first_channel * job.source.channel_stride;
      group.output.data += first_channel * job.output.channel_stride;
      group.source.channels = std::min<Int64>(layout.channels, job.source.channels - first_channel);
      sample_by_taps(group, task, team);
    });
  });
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
  if (method != kTaps && job.kind.ndim > kMaxBrickAxes && try_cell_tree(job, method, team))
    return kJets;
  team.run_ranges(job.count, cycles * static_cast<double>(job.source.channels),
                  [&](Int64 begin, Int64 end) { resample_by_taps(job, begin, end); });
  return kTaps;
}

template Method resample(const CpuJob<float>&, Method, Team&);
template Method resample(const CpuJob<double>&, Method, Team&);

}  // namespace gh::cpu
