// Chooses between taps and jets, and shares the bricks among the threads.
#include "resample.h"

#include <cmath>
#include <random>

#include "brick_sampler.h"
#include "brick_tasks.h"

namespace gh::cpu {
namespace {

// Roughly what it costs to sort even a few points into bricks.
constexpr double kSortingCycles = 3e4;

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

// The share of a few samples, spread over the source, that are not finite.
template <class T>
double share_of_holes(const CpuJob<T>& job) {
  const auto& source = job.source;
  if (source.dtype > kFloat16) return 0;
  std::minstd_rand random;  // the same numbers in every call
  int holes = 0;
  for (int i = 0; i < tuning::kHoleProbes; ++i) {
    const char* address =
        source.data + static_cast<Int64>(random() % source.channels) * source.channel_stride;
    for (int a = 0; a < job.kind.ndim; ++a)
      address += static_cast<Int64>(random() % source.axes[a].stored) * source.axes[a].stride;
    holes += !is_finite(read<T>(address, source.dtype));
  }
  return static_cast<double>(holes) / tuning::kHoleProbes;
}

// With those of the points that meet a hole, and then find each of their terms anew.
template <class T>
double expected_tap_cycles(const CpuJob<T>& job) {
  const Kind kind = job.kind;
  const double plain = tap_cycles(kind);
  const double beside_holes =
      10 * std::pow(2 + (kind.terms - 2) * (2 * kind.radius + 1), kind.ndim);
  const bool matters = static_cast<double>(job.count) * beside_holes > 1000.0 * tuning::kHoleProbes;
  if (kind.rule != kFiltered || kind.multiplicity == 1 || !matters) return plain;
  const double clear = std::pow(1 - share_of_holes(job), std::pow(tap_count(kind), kind.ndim));
  return plain + (1 - clear) * beside_holes;
}

// Sorting costs about as much for each row of a matrix's output as taps do for a few simple points.
template <class T>
bool has_short_rows(const CpuJob<T>& job) {
  return job.positions.has_matrix && job.kind.terms <= 2 && job.source.channels == 1 &&
         job.output.shape[job.output_ndim - 1] < tuning::kShortestSortedRow;
}

template <class T>
void resample_by_bricks(const CpuJob<T>& job, const BrickLayout& layout, double fewest_points,
                        Team& team) {
  PerWorker<BrickSampler<T>> samplers(team);
  const Int64 channel_groups = divide_up<Int64>(job.source.channels, layout.channels);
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
  if (method == kAutomatic && job.kind.rule == kClip && try_aligned_clip(job, team)) return kJets;
  const double count = static_cast<double>(job.count);
  if (method == kAutomatic && suits_bricks(job) && !has_short_rows(job)) {
    // Holes only make taps dearer, so a lone brick that wins without them spares the search.
    const BrickLayout layout(job);
    if (layout.brick_count == 1 && job.kind.ndim < kMaxBrickAxes &&
        count * tap_cycles(job.kind) >= layout.build_cycles() + kSortingCycles) {
      resample_by_bricks(job, layout, layout.build_cycles() / tap_cycles(job.kind), team);
      return kJets;
    }
  }
  const double cycles = expected_tap_cycles(job);
  // What the points cost without a tree of cells.
  const double otherwise = method == kJets ? HUGE_VAL : count * cycles;
  if (method != kTaps && suits_bricks(job)) {
    const BrickLayout layout(job);
    const double all_bricks = static_cast<double>(layout.brick_count) * layout.build_cycles();
    const bool few = job.count < tuning::kFewPoints && count * cycles < all_bricks + kSortingCycles;
    // In four dimensions, a brick's halo can outweigh all of its points.
    const bool mostly_halo =
        job.kind.ndim == kMaxBrickAxes && all_bricks > tuning::kTreePointCycles * count;
    if (method == kAutomatic && mostly_halo &&
        try_cell_tree(job, std::min(otherwise, all_bricks), team))
      return kJets;
    if (method == kJets || !(few || has_short_rows(job))) {
      resample_by_bricks(job, layout, method == kJets ? 0 : layout.build_cycles() / cycles, team);
      return kJets;
    }
  } else if (method != kTaps && try_cell_tree(job, otherwise, team)) {
    return kJets;
  }
  team.run_ranges(job.count, cycles * static_cast<double>(job.source.channels),
                  [&](Int64 begin, Int64 end) { resample_by_taps(job, begin, end); });
  return kTaps;
}

template Method resample(const CpuJob<float>&, Method, Team&);
template Method resample(const CpuJob<double>&, Method, Team&);

}  // namespace gh::cpu
